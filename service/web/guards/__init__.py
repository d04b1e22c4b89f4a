"""The checks that a request passes before a route sees it: who sent it, and how large and frequent it is."""
