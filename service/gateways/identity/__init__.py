"""Who is in which bed, decided once for every protocol.

A gateway puts what a message says into a `claims.Claim`, and `beds.Beds` answers whose readings they are. News from the
hospital's own system goes to `movements.Movements`. Both act on a `census.Census`: the service's, or one in memory.
"""
