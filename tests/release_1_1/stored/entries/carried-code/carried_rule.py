def supply(seen, gain, loss):
    return seen["temperature"] + gain * seen["error"] + loss * (seen["temperature"] - seen["outdoor+0h"])
