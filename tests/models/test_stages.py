"""Where a formula's response, regressors and first stage begin and end."""

import pytest
from formulaic.parser import DefaultFormulaParser

import quantilezoo as qz
from quantilezoo._formula.splitting import split

PARTS = {
    "y~x": ("y", "x", "", ""),
    "y ~ [d ~ w] + x": ("y", "d + x", "d", "w"),
    "y ~ x+[d~w + v]-1": ("y", "x+ d -1", "d", "w + v"),
    "log(y) ~ . + [ log(d) ~ I(w**2) ] + x": ("log(y)", ". + log(d) + x", "log(d)", "I(w**2)"),
    "`a~b` ~ `x[1]` + [`[d` ~ `w ~ ]`]": ("`a~b`", "`x[1]` + `[d`", "`[d`", "`w ~ ]`"),
    "y ~ I(~a & ~b) + [d ~ I(~c)]": ("y", "I(~a & ~b) + d", "d", "I(~c)"),
    "y ~ bs(x, knots=[1, 2]) + {x[::-1]}": ("y", "bs(x, knots=[1, 2]) + {x[::-1]}", "", ""),
    "y ~ I(g == '[~') + [d ~ w]": ("y", "I(g == '[~') + d", "d", "w"),
    "y ~ ([a + b]):c + [d ~ [w + v]:g]": ("y", "([a + b]):c + d", "d", "[w + v]:g"),
}


@pytest.mark.parametrize("formula", PARTS)
def test_the_parts(formula):
    assert split(formula) == (*PARTS[formula], ())


def test_a_very_long_formula():
    terms = " + ".join(f"log(x{k})" for k in range(1500))
    assert split(f"y ~ {terms} + [d ~ w]").regressors == f"{terms} + d"


REFUSALS = {
    "": "needs one '~'",
    "~ x": "needs one '~'",
    "y ~ x ~ w": "needs one '~'",
    "y ~ (d ~ w)": "needs one '~'",
    "y ~ [d ~ w ~ v]": "needs one '~'",
    "y ~ [ ~ w]": "needs one '~'",
    "y ~ ": "nothing after",
    "y ~ x + [d]": "names no instrument",
    "y ~ x:[d ~ w]": "cannot enter an interaction",
    "y ~ x - [d ~ w]": "must be added",
    "y ~ x[d ~ w]": "must be added",
    "y ~ x + [d ~ w": "bracket.* is unmatched",
    "y ~ x + [d ~ w)": "bracket.* is unmatched",
    "y ~ log(x": "bracket.* is unmatched",
    "y ~ `x": "quote.* is unmatched",
}


@pytest.mark.parametrize("formula", REFUSALS)
def test_the_refusals(formula, mroz):
    with pytest.raises(qz.InputError, match=REFUSALS[formula]):
        qz.EndogenousQuantile(formula, mroz)


def test_formulaics_parser_gets_only_placeholders(monkeypatch, mroz):
    handed, parse = [], DefaultFormulaParser.parse

    def noting(self, formula, **options):
        handed.append(formula)
        return parse(self, formula, **options)

    monkeypatch.setattr(DefaultFormulaParser, "parse", noting)
    data = mroz.rename(columns={"age": "owned", "exper": "own ~"})
    formula = "own(hours) ~ {owned} + `own ~` + [own(nwifeinc) ~ own(huseduc, 'own')]"
    qz.EndogenousQuantile(formula, data, error="al", context={"own": lambda x, *_: x})
    assert handed
    assert not any("own" in text for text in handed)
