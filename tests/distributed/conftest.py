import pytest
from made_up import made_up_fit


@pytest.fixture(scope="session")
def fit(example):
    """Made-up draws with a raster covariate: what is tested here does not depend on a sampler."""
    values = {"range": 150.0, "Intercept": -0.6, "elevation": -0.0015}
    table = example.survey.rename(columns={"longitude": "x", "latitude": "y"})[:60]
    return made_up_fit(
        "positive ~ elevation",
        values,
        table=table,
        spread=0.1,
        trials="examined",
        crs="EPSG:4326",
        covariates={"elevation": example.elevation},
    )
