"""The filters whose window adapts to the signal: aoRM, TRM-LS and aoTRM-LS."""
