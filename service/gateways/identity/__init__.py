"""Who is in which bed, decided once for every protocol.

A gateway puts what a message says into a `claims.Claim`. `beds.Beds` reads the `scene.Scene` at its bed, has `table`
decide, and lets `changes` carry that out. News from the hospital's own system comes by way of `movements`. All act on
a `census.Census`: the service's, or one in memory.
"""
