"""Running policies on a task's episodes, and measuring them."""
