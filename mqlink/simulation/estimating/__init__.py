"""Estimates of block error rates that are too low to count, by multilevel splitting.

A block is a fixed function of its random draws u. A *level* multiplies some of the noises by a scale above 1, so that
more blocks fail. Let A_j be the draws that fail at level j, where the first level is noisy enough to count and the last
is the true link. Then

    P(A_j+1) / P(A_j) = P(A_j+1 | A_j) / P(A_j | A_j+1).

A *population* of failing draws measures both conditional probabilities as it goes down the levels. At each level the
draws that still fail are copied, and random *moves* that keep them failing make the copies differ again.

Read the modules in this order: `drawn_link`, `moves`, `population`, `pilot`, `estimate`. The rounds of
populations are in `running/splitting.py`.
"""
