"""Fit a formula to the training rows: its categories, knots and centres, and its terms' names."""

import ast
import itertools
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from skqrmiss._data import categories, covariates, encoding
from skqrmiss._data.columns import auxiliary_of, select_positions
from skqrmiss._data.encoding import Column, Role, Table
from skqrmiss._data.formula.expressions import Evaluation, functions
from skqrmiss._data.formula.stored import Factor, Formula, Product, evaluate, type_of
from skqrmiss._data.formula.syntax import Term, Written, parse, scopes
from skqrmiss._data.readers import without_blanks
from skqrmiss._inference.names import spelled
from skqrmiss._typing import Floats, Matrix

_KEYED = "tilt", "shift", "dropout_change"  # arguments whose keys name columns


@dataclass(frozen=True)
class Plan:
    """The `terms` to make, those among them that are `auxiliary`, and whether an intercept is."""

    text: str
    names: list[str]
    terms: list[Term]
    auxiliary: set[Term]
    fit_intercept: bool


def plan(arguments: Mapping[str, object], names: list[str], frame: pd.DataFrame | None) -> Plan:
    """Read an estimator's `arguments`. A column that only they name gets an auxiliary term."""
    text = arguments["formula"]
    terms, has_intercept = parse(text, names)

    def named(parameter: str, spec: object = None) -> tuple[list[int], list[str]]:
        spec = arguments.get(parameter, spec)
        return columns_named(spec, [*map(_text, terms)], names, frame, parameter)

    positions, texts = named(*auxiliary_of(arguments, names))
    auxiliary = [term for term in terms if _text(term) in texts or _positions(term) & {*positions}]
    used = {position for term in terms for position in _positions(term)}
    added = [position for position in positions + named("instrument")[0] if position not in used]
    # An arm or a key is read from the column's own term, which a spline, say, does not give.
    plain = [term[0].positions[0] for term in terms if len(term) == 1 and _is_plain(term[0])]
    added += [own for own in named("arm")[0] + _keyed(arguments, names) if own not in plain]
    extra: list[Term] = [(Written.of_column(own, names),) for own in dict.fromkeys(added)]
    if extra and not positions and "auxiliary" not in arguments:
        raise ValueError(
            f"A key names the column {_text(extra[0])!r}, which has no term of its own in the "
            "formula, and this estimator has no auxiliary columns. Add it to the formula."
        )
    fit_intercept = has_intercept and bool(arguments["fit_intercept"])
    return Plan(str(text), names, terms + extra, {*auxiliary, *extra}, fit_intercept)


def columns_named(
    spec: object, terms: list[str], names: list[str], frame: pd.DataFrame | None, parameter: str
) -> tuple[list[int], list[str]]:
    """The columns of X and the `terms` of the formula that an argument names."""
    if spec is None:
        return [], []
    chosen, entries = [], [spec] if isinstance(spec, str) else spec
    if isinstance(entries, list | tuple) and entries:
        other = [entry for entry in entries if isinstance(entry, str) and entry not in names]
        own = [entry for entry in other if spelled(entry, terms)]
        chosen = [spelled(entry, terms) for entry in own]
        # An instrument may be one term, such as "site[b]", which only the design can tell.
        own += [entry for entry in other if parameter == "instrument" and "[" in entry]
        if not (entries := [entry for entry in entries if entry not in own]):
            return [], chosen
    return select_positions(entries, names, frame, parameter), chosen


def _keyed(arguments: Mapping[str, object], names: list[str]) -> list[int]:
    given = [own for name in _KEYED if isinstance(own := arguments.get(name), Mapping)]
    return [
        position
        for key in itertools.chain(*given)
        for position, name in enumerate(names)
        if key in (name, position) or str(key).startswith(f"{name}[")
    ]


def _positions(term: Term) -> set[int]:
    return {position for factor in term for position in factor.positions}


def _text(term: Term) -> str:
    return ":".join(factor.text for factor in term)


def _is_plain(factor: Written) -> bool:
    """Whether it gives a column as it is, or its dummies."""
    return factor.is_column and (not factor.has_options or "reatment(" in factor.text)


def learn_variables(plan: Plan, table: Table, weights: Floats) -> tuple[Formula, pd.DataFrame]:
    """A formula that has only its variables so far, and a table of those."""
    written = [factor for term in plan.terms for factor in term]
    positions = sorted({position for factor in written for position in factor.positions})
    given = covariates.columns_at(table, positions)
    frame = without_blanks(given).copy(deep=False)
    for position in {f.positions[0] for f in written if f.is_column and f.coding is not None}:
        place = positions.index(position)
        frame.isetitem(place, frame.iloc[:, place].astype("category").array)
    columns = encoding.learn_columns(frame, [plan.names[k] for k in positions], weights, (), True)
    variables, types = dict(zip(positions, columns, strict=True)), {}
    for place, (position, column) in enumerate(variables.items()):
        as_categories = None if column.categories is None else frame.iloc[:, place]
        types[position] = type_of(given.iloc[:, place], as_categories)
    return Formula(plan.text, plan.fit_intercept, plan.names, variables, types, [], []), frame


def learn_terms(
    plan: Plan, formula: Formula, raw: Matrix, weights: Floats
) -> tuple[Formula, list[Column]]:
    """The whole formula, and the design's columns."""
    written = list(dict.fromkeys(factor for term in plan.terms for factor in term))
    factors = [_learn_factor(own, formula, raw, weights) for own in written]
    is_category = {own: f.labels is not None for own, f in zip(written, factors, strict=True)}
    # The quantile model is coded as if it stood alone, and the other terms beside an intercept.
    model = [term for term in plan.terms if term not in plan.auxiliary]
    others = [term for term in plan.terms if term in plan.auxiliary]
    scoped = scopes(model, is_category, plan.fit_intercept)
    scoped += scopes(model + others, is_category, True)[len(model) :] if others else []
    by_term = dict(zip(model + others, scoped, strict=True))

    products: list[Product] = []
    columns: list[Column] = []
    for term in plan.terms:
        role: Role = "auxiliary" if term in plan.auxiliary else "predictor"
        for parts in by_term[term]:
            own = tuple((written.index(factor), reduced) for factor, reduced in parts)
            first = sum(product.width for product in products)
            made = _columns([(factors[number], reduced) for number, reduced in own], first, role)
            width, positions = sum(column.width for column in made), tuple(sorted(_positions(term)))
            products.append(Product(own, _text(term), positions, first, width, role == "predictor"))
            columns += made
    return replace(formula, factors=factors, products=products), columns


def _columns(parts: list[tuple[Factor, bool]], first: int, role: Role) -> list[Column]:
    """One column of categories for dummies, and otherwise one of numbers for each term."""
    factor, reduced = parts[0]
    if len(parts) == 1 and factor.labels is not None and (factor.contrasts is None or not reduced):
        return [Column(factor.name, first, role, factor.labels, factor.shares, reduced)]
    # The first factor varies fastest.
    names = itertools.product(*(factor.terms(reduced) for factor, reduced in parts[::-1]))
    return [Column(":".join(name[::-1]), first + j, role) for j, name in enumerate(names)]


def _learn_factor(written: Written, formula: Formula, raw: Matrix, weights: Floats) -> Factor:
    positions = written.positions
    variable, (kind, declared) = formula.variables[positions[0]], formula.types[positions[0]]
    # A column of numbers stays that where it stands bare, though C() codes it elsewhere.
    is_coded = variable.categories is not None and kind in ("numbers", "bool")
    if written.is_column and not (is_coded and written.coding is None):
        factor = Factor(variable.name, positions, None, (), variable.categories, variable.shares)
        return _with_coding(factor, written, declared)

    rows = np.flatnonzero(formula.known(raw, positions))
    code, run = ast.unparse(written.node), Evaluation()
    inputs = formula.inputs(raw[rows], positions)
    values, fields = evaluate(written.text, code, inputs, run)
    factor = Factor(written.text, positions, code, tuple(run.states))
    _check_rowwise(factor, inputs, values)
    if written.coding is None and values.dtype.kind in "fiub":
        return replace(factor, fields=None if fields is None else tuple(fields))
    found = pd.Series(values[:, 0], dtype="category")
    labels, codes = categories.learn_categories(found, written.text)
    factor = replace(factor, labels=tuple(labels), shares=categories.shares(codes, weights[rows]))
    return _with_coding(factor, written, found.cat.categories.tolist())


def _check_rowwise(factor: Factor, inputs: dict[int, pd.Series], values: np.ndarray) -> None:
    """Refuse an expression whose value in a row depends on the other rows, at `predict` too."""
    first = next(iter(inputs.values())).to_numpy()
    order = np.argsort(first, kind="stable")
    for rows in (order[:1], order[-1:], order[len(order) // 2 :][:50], order[::-1][::7][:50]):
        few = {k: column.iloc[rows].reset_index(drop=True) for k, column in inputs.items()}
        found = evaluate(factor.name, str(factor.code), few, Evaluation(factor.states))[0]
        if values.dtype.kind == "f":
            is_same = np.allclose(found, values[rows], rtol=1e-9, atol=1e-12, equal_nan=True)
        else:
            is_same = pd.DataFrame(found).astype(str).equals(pd.DataFrame(values[rows]).astype(str))
        if not is_same:
            raise ValueError(
                f"The formula's {factor.name!r} depends on the other rows, so it would mean "
                "something else for new ones. Use center() or scale(), which keep what they "
                "learn at fit, or write the number itself, or compute it as a column of X."
            )


def _with_coding(factor: Factor, written: Written, entries: list[object]) -> Factor:
    """With the order and the contrasts that any ``C()`` asks for, of categories with `entries`."""
    from formulaic.transforms import encode_contrasts

    if written.coding is None or not written.has_options:
        return factor
    own = dict(zip(factor.labels or (), factor.shares, strict=True))
    by_label = {categories.as_label(entry): entry for entry in entries}

    def coded(
        _: None, contrasts: object = None, *, levels: Collection[object] = ()
    ) -> pd.DataFrame:
        wanted = [label for label in map(categories.as_label, levels) if label in own] or list(own)
        if unlisted := [label for label in own if label not in wanted]:
            raise ValueError(f"its levels leave out {unlisted}")
        values = [by_label[label] for label in wanted]
        table = encode_contrasts(
            pd.Series(values), contrasts, levels=values, reduced_rank=True, output="pandas"
        )
        return pd.DataFrame(np.asarray(table, np.float64), wanted, list(table.columns))

    try:
        table = eval(ast.unparse(written.coding), functions() | {"C": coded, "__builtins__": {}})
    except Exception as error:  # it is the user's code, and may raise anything
        reason = str(error).rstrip(".")
        raise ValueError(f"The formula's {written.text!r} cannot be coded: {reason}.") from error
    dummies = table.iloc[np.argsort(table.to_numpy().any(axis=1), kind="stable")]
    if np.array_equal(dummies, np.eye(len(own))[:, 1:]):
        table = dummies
    else:
        fields = tuple(map(categories.as_label, table.columns))
        factor = replace(factor, name=written.text, contrasts=table.to_numpy(), fields=fields)
    return replace(factor, labels=tuple(table.index), shares=tuple(own[k] for k in table.index))
