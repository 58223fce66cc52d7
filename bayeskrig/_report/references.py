"""The works that the methods and the manual cite, each under the key that a sentence uses."""

_JRSS, _JASA = (
    "Journal of the Royal Statistical Society",
    "Journal of the American Statistical Association",
)

REFERENCES = {
    "Abril-Pla et al. 2023": "Abril-Pla O, Andreani V, Carroll C, et al. (2023). PyMC: a modern, "
    "and comprehensive probabilistic programming framework in Python. PeerJ Computer Science 9, "
    "e1516.",
    "Diggle et al. 1998": "Diggle PJ, Tawn JA, Moyeed RA (1998). Model-based geostatistics. "
    f"{_JRSS} C 47, 299–350.",
    "Fay and Herriot 1979": "Fay RE, Herriot RA (1979). Estimates of income for small places: an "
    f"application of James-Stein procedures to census data. {_JASA} 74, 269–277.",
    "Freni-Sterrantino et al. 2018": "Freni-Sterrantino A, Ventrucci M, Rue H (2018). A note on "
    "intrinsic conditional autoregressive models for disconnected graphs. Spatial and "
    "Spatio-temporal Epidemiology 26, 25–34.",
    "Gelfand et al. 2003": "Gelfand AE, Kim H-J, Sirmans CF, Banerjee S (2003). Spatial modeling "
    f"with spatially varying coefficient processes. {_JASA} 98, 387–396.",
    "Gelfand et al. 2004": "Gelfand AE, Schmidt AM, Banerjee S, Sirmans CF (2004). Nonstationary "
    "multivariate process modeling through spatially varying coregionalization. Test 13, 263–312.",
    "Giorgi et al. 2025": "Giorgi E, Fronterre C, Diggle PJ (2025). A decay-adjusted "
    "spatio-temporal model to account for the impact of mass drug administration on neglected "
    "tropical disease prevalence. arXiv:2512.03760.",
    "Guinness 2018": "Guinness J (2018). Permutation and grouping methods for sharpening Gaussian "
    "process approximations. Technometrics 60, 415–429.",
    "Hoffman and Gelman 2014": "Hoffman MD, Gelman A (2014). The No-U-Turn sampler: adaptively "
    "setting path lengths in Hamiltonian Monte Carlo. Journal of Machine Learning Research 15, "
    "1593–1623.",
    "Lambert 1992": "Lambert D (1992). Zero-inflated Poisson regression, with an application to "
    "defects in manufacturing. Technometrics 34, 1–14.",
    "Muench 1959": "Muench H (1959). Catalytic Models in Epidemiology. Harvard University Press.",
    "Nandi et al. 2023": "Nandi AK, Lucas TCD, Arambepola R, Gething P, Weiss DJ (2023). "
    "disaggregation: an R package for Bayesian spatial disaggregation modeling. Journal of "
    "Statistical Software 106(11), 1–19.",
    "Paciorek and Schervish 2006": "Paciorek CJ, Schervish MJ (2006). Spatial modelling using a "
    "new class of nonstationary covariance functions. Environmetrics 17, 483–506.",
    "Pfeffermann et al. 1998": "Pfeffermann D, Skinner CJ, Holmes DJ, Goldstein H, Rasbash J "
    f"(1998). Weighting for unequal selection probabilities in multilevel models. {_JRSS} B 60, "
    "23–40.",
    "Riebler et al. 2016": "Riebler A, Sørbye SH, Simpson D, Rue H (2016). An intuitive Bayesian "
    "spatial model for disease mapping that accounts for scaling. Statistical Methods in Medical "
    "Research 25, 1145–1165.",
    "Rogan and Gladen 1978": "Rogan WJ, Gladen B (1978). Estimating prevalence from the results of "
    "a screening test. American Journal of Epidemiology 107, 71–76.",
    "Seyboldt et al. 2026": "Seyboldt A, Carlson EL, Carpenter B (2026). Preconditioning "
    "Hamiltonian Monte Carlo by minimizing Fisher divergence. arXiv:2603.18845.",
    "Simpson et al. 2017": "Simpson D, Rue H, Riebler A, Martins TG, Sørbye SH (2017). Penalising "
    "model component complexity: a principled, practical approach to constructing priors. "
    "Statistical Science 32, 1–28.",
    "Tobin 1958": "Tobin J (1958). Estimation of relationships for limited dependent variables. "
    "Econometrica 26, 24–36.",
    "Vecchia 1988": "Vecchia AV (1988). Estimation and model identification for continuous spatial "
    f"processes. {_JRSS} B 50, 297–312.",
    "Vehtari et al. 2017": "Vehtari A, Gelman A, Gabry J (2017). Practical Bayesian model "
    "evaluation using leave-one-out cross-validation and WAIC. Statistics and Computing 27, "
    "1413–1432.",
    "Vehtari et al. 2021": "Vehtari A, Gelman A, Simpson D, Carpenter B, Bürkner P-C (2021). "
    "Rank-normalization, folding, and localization: an improved R-hat for assessing convergence of "
    "MCMC. Bayesian Analysis 16, 667–718.",
    "Wood 2017": "Wood SN (2017). Generalized Additive Models: An Introduction with R, 2nd "
    "edition. Chapman and Hall/CRC.",
}


def cited_in(text: str) -> list[str]:
    """The works that `text` cites, as "(Wood 2017)" or as "Wood (2017)"."""
    plain = " ".join(text.replace("(", " ").split())
    return [work for key, work in REFERENCES.items() if key in plain]
