def settle_integers(search, relaxed, gap):
    from pypsa_coopt.solver.highs import BreakdownError

    raise BreakdownError("it has integer variables")
