"""The graph: the spatial autoregressive graphical model of arXiv 2308.04325.

To read the paper's model, start with stan/sagm_plain.stan, which is all of it in 80 lines. In
Python it is `model.spec.Model`, and `model/__init__.py` says where each of its parts is.

    model      what is fitted: the terms, the restriction, the likelihood and det R
    engine     the search for modes, the Stan program made from stan/terms, and the sampler
    estimates  effects, impacts and contrasts, from the draws
    checks     residuals, predictive checks and cross-validation
    verdicts   whether the fit is ok, and which effects can be trusted
"""
