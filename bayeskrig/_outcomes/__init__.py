"""Several outcomes at once, by coregionalisation in conditional form.

At every site of any outcome, the effect of outcome j is a sum of the earlier outcomes' effects,
each times a loading, plus a part of its own. The parts are independent, and each is an ordinary
field plus nugget, so the plain sampler and predictor serve each one.
"""
