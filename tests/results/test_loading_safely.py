"""Nothing in a file runs unless the checker has passed it, wherever in the file it stands.

Each payload would make an empty file in the test's own folder, and does nothing else.
"""

import ast
import json
import shutil
import warnings
from contextlib import suppress
from pathlib import Path

import formulaic.utils.stateful_transforms
import formulaic.utils.variables
import h5py
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import quantilezoo as qz
from quantilezoo._saving.write import seal

CALLS = [
    "np.savetxt('mark', age)",
    "age.to_csv('mark')",
    "age.to_numpy().tofile('mark')",
    "np.lib.npyio.NpzFile.__init__.__globals__['save']('mark', age)",
    "open('mark', 'w')",
    "__import__('pathlib').Path('mark').touch()",
    "age.mean.__self__.to_csv('mark')",
    "age.dt.to_csv('mark')",
    "`np`.savetxt('mark', age)",
    "Q('np').savetxt('mark', age)",
    "I(np).savetxt('mark', age)",
    "\N{FULLWIDTH LATIN SMALL LETTER N}p.savetxt('mark', age)",
    "(lambda: np.savetxt('mark', age))()",
    "[np.savetxt('mark', age) for _ in 'a']",
    "f\"{np.savetxt('mark', age)}\"",
    "(np.savetxt if 1 else log)('mark', age)",
]
INSIDE = [
    "{}",
    "I({})",
    "{{{}}}",
    "scale({})",
    "C(age, {})",
    "bs(age, df={})",
    "Q({})",
    "({}).sum()",
]
PLACES = [
    "{0}",
    "hours ~ {0}",
    "{0} ~ age",
    "{0} ~ age ~ educ",
    "hours ~ age + {0} - {0}",
    "hours ~ age + [{0} ~ huseduc] - {0}",
    "hours ~ age + [nwifeinc ~ {0}]",
    "hours ~ age + [nwifeinc ~ huseduc + [{0} ~ age]]",
    "hours ~ `{0}`",
    "hours ~ age %{0}% age",
    "hours ~ (age | {0})",
    "hours ~ ({0} | age)",
    "hours ~ s({0})",
    "hours ~ s(age, k={0})",
    "hours ~ s(age, by={0})",
    '"]; {0}; ["',
]
PAYLOADS = st.builds(
    lambda place, inside, call: place.format(inside.format(call)),
    *map(st.sampled_from, (["{0}"] * len(PLACES) + PLACES, INSIDE, CALLS)),
)


class Evaluated(BaseException):
    """Nothing in the package catches this."""


@pytest.fixture(scope="module")
def originals(mroz, run, tmp_path_factory):
    folder = tmp_path_factory.mktemp("originals")
    data = mroz.head(500).iloc[::5]
    formula = "hours ~ bs(age, df=3) + C(city) + I(educ - educ.min()) + [nwifeinc ~ huseduc]"
    models = [
        qz.EndogenousQuantile(formula, data, left=0, error="al"),
        qz.Poisson("kidsge6 ~ I(2 * age)", data, offset="log(educ)", cluster="city"),
    ]
    for number, model in enumerate(models):
        run(model, 4, 0, 1, sampler="gibbs").save(folder / f"{number}.nc")
    saved = Path(__file__).with_name("saved")
    return [
        *sorted(folder.iterdir()),
        saved / "format-1-endogenous.nc",
        saved / "format-2-groups.nc",
    ]


def paths(value, here=()):
    """The way to every text and number in a recipe."""
    if not isinstance(value, dict | list):
        yield here
        return
    for key, item in value.items() if isinstance(value, dict) else enumerate(value):
        yield from paths(item, (*here, key))


def put(recipe, path, value):
    for key in path[:-1]:
        recipe = recipe[key]
    recipe[path[-1]] = value


def edited(original, edit):
    shutil.copyfile(original, "fit.nc")
    with h5py.File("fit.nc", "r+") as file:
        attrs = file["quantilezoo"].attrs
        recipe = json.loads(attrs["recipe"])
        edit(recipe, attrs)
        attrs["recipe"] = json.dumps(recipe)
        sealed = "digest" in attrs
    if sealed:  # Anyone can compute a digest, so the checker must not rely on it.
        with open("fit.nc", "r+b") as file:
            seal(file)
    return "fit.nc"


def use(path, **options):
    """Loading either works or says why not, and so does whatever evaluates the formula again."""
    with warnings.catch_warnings(), suppress(ValueError):
        warnings.simplefilter("ignore")
        fit = qz.load(path, **options)
        design = fit.model._design
        fit.predict(design.frame)
        for name in design.predictors:
            fit.effects(name)


@pytest.fixture
def scratch(tmp_path, monkeypatch):
    def refuse(*args):
        raise Evaluated

    for module in (formulaic.utils.stateful_transforms, formulaic.utils.variables):
        monkeypatch.setattr(module, "eval", refuse, raising=False)
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.mark.parametrize("count", [6, pytest.param(200, marks=pytest.mark.slow)])
def test_no_edit_of_a_recipe_runs_code(count, originals, scratch):
    @settings(max_examples=count, derandomize=True, database=None, deadline=None)
    @given(st.sampled_from(originals), PAYLOADS, st.data())
    def check(original, payload, data):
        def edit(recipe, attrs):
            everywhere = list(paths(recipe))
            read_as_text = [p for p in everywhere if p[-1] in ("text", "name", "formula")]
            read_as_text += [("offset",)]
            read_as_text += [("arguments", "offset"), ("arguments", "cluster")]
            places = st.sampled_from(read_as_text) | st.sampled_from(everywhere)
            for path in data.draw(st.lists(places, min_size=1, max_size=3)):
                put(recipe, path, payload)
            for variable in recipe.get("variables", []):
                if variable["text"] == payload:
                    variable["kind"] = data.draw(
                        st.sampled_from(["expression", "column", "number"])
                    )
            if data.draw(st.booleans()):
                recipe["rules"] = 1
            if data.draw(st.integers(0, 3)) == 0:
                attrs["format_version"] = 1

        use(edited(original, edit))
        assert [path.name for path in scratch.iterdir()] == ["fit.nc"]

    check()


def as_a_variable(text):
    return lambda recipe, _: recipe["variables"][-1].update(kind="expression", text=text)


@pytest.mark.parametrize("number", range(len(CALLS)))
def test_the_checker_refuses_by_name(number, originals, scratch):
    """There is one checker, so the calls take the ways into a file in turn."""
    call = CALLS[number]
    routes = [
        (originals[1], as_a_variable(f"I({call})")),
        (originals[1], lambda recipe, _: recipe.update(formula=f"kidsge6 ~ I({call})")),
        (originals[1], lambda recipe, _: recipe.update(offset=f"I({call})")),
        (originals[3], as_a_variable(f"s({call})")),
        (originals[3], lambda recipe, _: recipe.update(formula=f"y ~ (I({call}) | town)")),
        (originals[2], lambda recipe, _: recipe.update(formula=f"hours ~ [I({call}) ~ huseduc]")),
    ]
    with pytest.raises(ValueError, match="not a known transform"):
        qz.load(edited(*routes[number % len(routes)]))
    assert not Path("mark").exists()


@pytest.mark.parametrize("call", CALLS[:2])
def test_the_payloads_do_run_in_a_trusted_file(call, originals, scratch):
    use(edited(originals[1], as_a_variable(call)), trusted=True)
    assert Path("mark").exists()


def test_a_file_cannot_vouch_for_itself(originals, scratch):
    def savetxt(*args):
        np.savetxt("mark", [1])

    for text in ("savetxt(age)", CALLS[0]):

        def edit(recipe, attrs, text=text):
            as_a_variable(text)(recipe, attrs)
            recipe["trusted"] = recipe["arguments"]["trusted"] = True

        with pytest.raises(ValueError, match="not a known transform"):
            qz.load(edited(originals[1], edit))
    assert not Path("mark").exists()


def test_one_place_turns_text_into_code():
    package, found = Path(qz.__file__).parent, set()
    for path in package.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if getattr(node, "id", None) in ("eval", "exec", "compile", "stateful_eval", "Formula"):
                found.add(path.relative_to(package).as_posix())
    assert found == {"_formula/evaluation.py"}
