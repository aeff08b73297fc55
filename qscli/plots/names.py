"""The names of the panels, apart from their code so that `qsim plot --help` is instant."""

CURVES = ("chi", "rho", "mean_active", "lifespan", "moment_ratio", "ipr")
FITS = ("lambda_fit", "rho_fit", "chi_fit", "lifespan_fit")
OF_POINTS = ("p_qs", "activity", "n_a", "n_a_difference")
PANELS = (*CURVES, *FITS, *OF_POINTS, "degree")
SCALES = ("auto", "linear", "log")
