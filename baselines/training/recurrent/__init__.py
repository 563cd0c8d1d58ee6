"""A policy with memory, trained by the gradient of the cost through the task's pure step."""
