"""The names of the panels, apart from their code so that `qsim plot --help` is instant."""

CURVES = ("chi", "rho", "mean_active", "lifespan", "moment_ratio", "ipr", "ipr_nav")
OF_STATES = ("states", "strains")
FITS = ("lambda_fit", "rho_fit", "chi_fit", "lifespan_fit")
OF_POINTS = ("p_qs", "activity", "n_a", "n_a_difference", "period")
OF_REGIONS = ("regions", "network")
COLLAPSES = ("moment_ratio_collapse", "rho_collapse", "lifespan_collapse")
OF_CRITICAL = ("crossings", *COLLAPSES)
OF_OUTBREAKS = ("survival", "prevalence", "duration", "endemic", "final_size")
PANELS = (
    *CURVES,
    *OF_STATES,
    *FITS,
    *OF_POINTS,
    *OF_REGIONS,
    *OF_CRITICAL,
    *OF_OUTBREAKS,
    "phase",
    "bistable",
    "degree",
)
WITH_THEORY = (*CURVES, "crossings", "activity", "lambda_fit", "phase")
SCALES = ("auto", "linear", "log")
