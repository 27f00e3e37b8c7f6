"""The shifts that variations give, and their own errors, without a new estimate for each member.

Every route solves sums over events, and each event adds its weight times some functions. So the
sums of all members are one matrix product. An event's influence is its share of them, times the
derivative of the values by the sums.
"""
