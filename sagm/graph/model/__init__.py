"""The model in NumPy. For n plots and p traits, the paper's is

    X = W1 X Psi1 + W2 X Psi2 + E,    rows of E ~ N(0, inverse(Theta))
    R = I - Psi1' (x) W1 - Psi2' (x) W2,    so that R vec(X) = vec(E)

    spec          `Model`, which defines one posterior. With its defaults it is the paper's.
    terms         W1 and W2
    restrictions  which entries of Psi are free, tied or known
    likelihood    the normal density of E, from sufficient statistics
    feedback/     log det R, the likelihood's Jacobian
    errors        the distribution of E at a posterior draw
    simulate      the paper's simulation design

The priors are in stan/terms: precision.stan, effects.stan and shrinkage.stan. The other modules
extend the model to real trials, and building/ makes a `Model` from a trial.
"""
