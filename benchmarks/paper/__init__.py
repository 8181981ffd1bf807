"""The paper's evaluation, rerun on the scenarios in etc/scenarios.

The paper gives the shapes, the shares of pairs with an application, the service errors, the 1800 s
interval and admission once an interval. The applications, platforms and link rates are ours. One
number was fitted, on other seeds than those reported: the size of demands, for the dumbbell and for
the random networks, so that `direct` accepts 10 to 20% with bonus at a service error of 1e-5.

The paper runs ten seeds on each of ten networks of a shape; here each seed draws its own network.
So the confidence intervals of the random networks include the spread between shapes, and are wide.
"packed / direct" is paired by network and seed, and is the figure by which to compare policies. The
share accepted is a poor one, since it mostly reflects how often a rejected session resubmits.
"""
