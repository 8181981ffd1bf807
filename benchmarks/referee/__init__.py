"""Plays the controller's attempts in SeQUeNCe, whose physics this project did not write.

Each length of link is first timed alone, from 2,000 cold starts to a first pair (200 in the small
form). Each demand is then planned under each model with the daemon's code and defaults, for four
intervals, with no bonus attempts and no reports. A link's `delay_s` is 5 µs a kilometre.

SeQUeNCe runs every attempt, less its set-up, on a new network with empty memories. A pair counts
once both end nodes have it. An attempt ends with its first packet, except in a stream. Memories do
not decay, detectors have SeQUeNCe's defaults, and swaps follow its own protocol and order, with no
purification.

SeQUeNCe's links work in rounds, which neither model knows. So the cases of one link with no set-up
are kept with less to spare than they suggest, and another seed may break them.
"""
