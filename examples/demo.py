"""Fit a cross-validated MCP regression to Fair's survey of 6,366 women, and print its summary."""

import statsmodels.api as sm

import penreg

survey = sm.datasets.fair.load_pandas().data
survey["any_affair"] = survey.pop("affairs") > 0
survey = survey.astype({"occupation": int, "occupation_husb": int})
survey = survey.astype({"occupation": "category", "occupation_husb": "category"})

model = penreg.PenalizedGLM.from_formula("any_affair ~ .", survey, family="binomial", penalty="mcp")
print(model.fit(lam="cv1se").summary())
