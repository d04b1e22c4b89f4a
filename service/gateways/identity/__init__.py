"""Who is in which bed, decided once for every protocol.

A gateway puts what a message says into a `claims.Claim`. `beds.Beds` reads the state of that bed (`bed_state`), decides
whose readings these are (`decisions`), and carries that out (`changes`). Admissions and discharges from the hospital's
own system go through `movements`. All of them act on a `census.Census`: the service's, or one in memory.
"""
