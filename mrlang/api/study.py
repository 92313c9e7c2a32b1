"""A checked study, and all that can be done with it."""

from __future__ import annotations

import os
import sys
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import pandas as pd

from mrlang.api.finding import try_models
from mrlang.api.naming import open_study, with_sample
from mrlang.api.prediction import Predicted
from mrlang.api.progress import progress_bar
from mrlang.api.result import Fitted
from mrlang.compiler import check, table_names
from mrlang.errors import error, raise_all, suggest
from mrlang.graph.effort import LONG_JOB
from mrlang.language.loading.source import Prediction, Source

if TYPE_CHECKING:
    from mrlang.analysis.fit import Options
    from mrlang.experiments.simulate import Simulated
    from mrlang.tables.table import Table

PathLike = str | os.PathLike[str]
Data: TypeAlias = pd.DataFrame | PathLike | Mapping[str, pd.DataFrame | PathLike] | None


def make_source(
    text: str, file: str, data: Data, read: Mapping[str, Any] | None, settings: Mapping[str, Any]
) -> Source:
    """A lone table stands for the one named `data`, or for the study's only one."""
    source = Source(text, file, {}, dict(settings), dict(read or {}))
    if data is None or isinstance(data, Mapping):
        return replace(source, tables=dict(data or {}))
    names = table_names(source)
    if "data" not in names and len(names) != 1:
        raise error(
            file,
            f"this study has {len(names)} tables, so one cannot be given without its name.",
            "Name it, as in --data NAME=FILE.",
        )
    return replace(source, tables={names[0]: data})


def load(study: PathLike, /, data: Data = None, *, read: Mapping[str, Any] | None = None, **settings: Any) -> Study:
    """Check a study file or a library model. `data` gives or replaces tables, and `read` says how to read them."""
    return Study(make_source(*open_study(os.fspath(study)), data, read, settings))


def parse(text: str, /, data: Data = None, *, read: Mapping[str, Any] | None = None, **settings: Any) -> Study:
    """Check a study given as text. Files that it names are found from the working folder."""
    return Study(make_source(text, "<study>", data, read, settings))


def sample(model: str, /, **settings: Any) -> Study:
    """A library model with its sample table, which gives a plan its shape where there are no data yet."""
    return Study(with_sample(make_source(*open_study(model), None, None, settings)))


def models_for(data: Data, /, *, read: Mapping[str, Any] | None = None, **settings: Any) -> pd.DataFrame:
    """A row for each library model, which says whether it `reads` the table, and if not, what it `needs` or why."""
    tables = data if isinstance(data, Mapping) else {"data": data}
    return pd.DataFrame(try_models(tables, read or {}, settings)).astype({"reads": "boolean"}).set_index("model")


def _options(given: Mapping[str, Any]) -> Options:
    from mrlang.analysis.fit import Options

    for name in given.keys() - Options.__annotations__:
        raise error(None, f"there is no option `{name}`.", suggest(name, Options.__annotations__, "options"))
    return Options(**given)


class Study:
    """Made by `load` or `parse`."""

    def __init__(self, source: Source) -> None:
        self._given = source
        self._model, self._source = check(source)

    def __repr__(self) -> str:
        return f"<mrlang.Study {self._model.inputs.title or self._source.file!r}>"

    def tables(self) -> dict[str, pd.DataFrame]:
        """The tables as the model sees them."""
        return {name: table.frame() for name, table in self._model.inputs.tables.items()}

    def explain(self) -> str:
        """The model, every prior, and how the discrete sites are removed."""
        from mrlang.language.describe import describe
        from mrlang.report.explanation import explain

        return explain(self._model.inputs.title, describe(self._model))

    def pyro_model(self, *, enumerate: bool = False) -> Callable[[], None]:
        """The Pyro program. Its latent sites are standardised, and its results are deterministic sites.

        With `enumerate`, the discrete sites that the study declares are left for Pyro to sum out.
        """
        from mrlang.program.interpreter import Program

        raise_all(self._model.remarks.bayesian_faults)
        return Program(self._model, enumerate=enumerate)

    def fit(self, method: str = "nuts", *, progress: bool = True, **options: Any) -> Result:
        """The options are the command's, such as `seed`, `level`, `chains`, `draws`, `target_accept` and `checks`."""
        from mrlang.analysis.fit import fit

        chosen = _options({"method": method, **options})
        for notice in self._model.remarks.notices:
            if notice.code == LONG_JOB and progress and method == "nuts" and sys.stderr:
                print(notice.message, file=sys.stderr, flush=True)
        with progress_bar(progress) as bar:
            return Result(fit(self._model, self._source, chosen, bar, with_textbook=True))

    def sensitivity(
        self,
        vary: Mapping[str, Sequence[Any]] | None = None,
        against: Mapping[str, Study] | None = None,
        *,
        quantity: str | None = None,
        progress: bool = True,
        **options: Any,
    ) -> dict[str, Any]:
        """How far a result moves with each prior, with other values of settings, and in other studies."""
        from mrlang.analysis.sensitivity import sensitivity

        others = {name: study._source for name, study in (against or {}).items()}
        with progress_bar(progress) as bar:
            return sensitivity(self._given, _options(options), vary or {}, others, quantity, bar)

    def predict(
        self,
        rate: str,
        over: str,
        *,
        range: Sequence[float] | None = None,
        points: int = 25,
        at: Mapping[str, Any] | None = None,
        progress: bool = True,
        **options: Any,
    ) -> Predicted:
        """Fit, and give a rate over a range of a covariate. Other covariates are at their means, or as `at` says."""
        from mrlang.analysis.prediction import predict

        asked = Prediction(rate, over, () if range is None else tuple(np.ravel(range).tolist()), points, dict(at or {}))
        with progress_bar(progress) as bar:
            return Predicted(predict(self._given, asked, _options(options), bar), self._source.inputs)

    def simulate(
        self, *, truth: str | None = None, values: Mapping[str, Any] | None = None, seed: int | None = None
    ) -> dict[str, Any]:
        """One data set: `data` and `settings` to pass to `load`, and the `truth` behind them.

        `truth` is "fit" or "priors". It is "priors" if `values` holds some parameters fixed, and otherwise "fit".
        """
        made, tables, seed = self._simulate(truth, values, seed)
        data = {name: table.frame() for name, table in tables.items()}
        return {"data": data, "settings": made.sink.settings, "truth": pd.Series(made.truth), "seed": seed}

    def _generating(self, truth: str | None, values: Mapping[str, Any] | None) -> tuple[Study, str]:
        study = Study(replace(self._source, values=dict(values))) if values else self
        return study, truth or ("priors" if values else "fit")

    def _simulate(
        self, truth: str | None, values: Mapping[str, Any] | None, seed: int | None
    ) -> tuple[Simulated, dict[str, Table], int]:
        from mrlang.analysis.portable import used_columns
        from mrlang.experiments.simulate import Simulator

        study, truth = self._generating(truth, values)
        seed = _options({"seed": seed}).seeded().seed or 0
        made = next(Simulator(study._model, truth, seed)(1))
        return made, used_columns(made.applied_to(self._source).tables), seed

    def calibrate(
        self,
        replicates: int = 200,
        *,
        fitted: Study | None = None,
        truth: str | None = None,
        values: Mapping[str, Any] | None = None,
        quantities: Sequence[str] = (),
        out: PathLike | None = None,
        force: bool = False,
        client: Any = None,
        cores: int | None = None,
        progress: bool = True,
        **options: Any,
    ) -> dict[str, Any]:
        """Simulate from this study, fit `fitted` (or this study) to each data set, and score the answers."""
        from mrlang.experiments.calibrate import calibrate
        from mrlang.experiments.workers import Pool

        study, truth = self._generating(truth, values)
        with progress_bar(progress) as bar:
            return calibrate(
                *(study._model, study._source, (fitted or self)._source, _options(options)),
                replicates=replicates,
                truth=truth,
                quantities=quantities,
                pool=Pool(client, cores, bar),
                out=None if out is None else Path(out),
                force=force,
            )

    def plan(
        self,
        *,
        vary: Mapping[str, Any] | None = None,
        quantity: str | None = None,
        values: Mapping[str, Any] | None = None,
        replicates: int | None = None,
        out: PathLike | None = None,
        force: bool = False,
        client: Any = None,
        cores: int | None = None,
        progress: bool = True,
        **more: Any,
    ) -> dict[str, Any]:
        """The precision to expect from other designs, in a study like this one but for the `values` assumed.

        Name what to vary with its sizes, as in `marked=[100, 200]`. The aim is `target_cv`, `within` or `change`, with
        `chance`, or else `budget`. `costs` has the cost of one of each thing. The options of `fit` may follow.
        """
        from mrlang.analysis.fit import Options
        from mrlang.experiments.journal import Journal, digest
        from mrlang.experiments.plan.goals import Goal
        from mrlang.experiments.plan.planner import plan
        from mrlang.experiments.workers import Pool
        from mrlang.report.plan import FILES, contents

        more = {name: x for name, x in more.items() if x is not None and not (isinstance(x, list | tuple) and not x)}
        options = _options({name: more.pop(name) for name in more.keys() & Options.__annotations__})
        goal = Goal(level=options.level, **{name: more.pop(name) for name in more.keys() & Goal.__annotations__})
        if self._source.is_sample and not values:
            fix = "Give a table of pilot data, or assume values, as with --value total=2000 or --value survival=0.7."
            raise error(None, "a plan needs something to go on.", fix)
        run = ["plan", digest(self._source), quantity, values]
        journal = Journal(None if out is None else Path(out), run, [self._source], options, FILES, force)
        with progress_bar(progress) as bar:
            result = plan(
                *(self._model, self._source),
                sizes=more | dict(vary or {}),
                goal=goal,
                quantity=quantity,
                values=values or {},
                replicates=replicates,
                journal=journal,
                pool=Pool(client, cores, bar),
            )
        journal.finish(contents(result) if out is not None else {})
        return result

    def hindcast(
        self,
        years: int = 10,
        *,
        out: PathLike | None = None,
        force: bool = False,
        client: Any = None,
        cores: int | None = None,
        progress: bool = True,
        **options: Any,
    ) -> dict[str, Any]:
        """For a forecast: how it would have done from the same day of each of the latest earlier `years`."""
        from mrlang.experiments.hindcast import hindcast
        from mrlang.experiments.workers import Pool

        with progress_bar(progress) as bar:
            pool, folder = Pool(client, cores, bar), None if out is None else Path(out)
            return hindcast(self._model, self._source, _options(options), years, pool, folder, force)


def batch(
    study: PathLike,
    /,
    data: Data = None,
    *,
    by: str | None = None,
    files: Sequence[PathLike] = (),
    share: Sequence[str] = (),
    settings: Mapping[str, Any] | None = None,
    read: Mapping[str, Any] | None = None,
    out: PathLike | None = None,
    force: bool = False,
    client: Any = None,
    cores: int | None = None,
    progress: bool = True,
    **options: Any,
) -> pd.DataFrame:
    """Fit a study to each value of the column `by`, or to each of `files`. A failed fit has its cause in `error`.

    `share` names the tables that every fit is to have whole.
    """
    from mrlang.experiments.batch import estimates_table

    if by and not files and isinstance(data, str | os.PathLike):
        files, data = [data], None
    source = make_source(*open_study(os.fspath(study)), data, read, settings or {})
    places: dict[str, Any] = {"out": out, "force": force, "client": client, "cores": cores, "progress": progress}
    header, rows = estimates_table(run_batch(source, by, files, share, **places, **options))
    return pd.DataFrame(rows, columns=header)


def run_batch(
    source: Source,
    by: str | None,
    paths: Sequence[PathLike],
    share: Sequence[str],
    *,
    out: PathLike | None,
    force: bool,
    client: Any,
    cores: int | None = None,
    progress: bool = True,
    **options: Any,
) -> dict[str, Any]:
    """With `by`, the one path is that of the main table."""
    from mrlang.experiments.batch import batch
    from mrlang.experiments.workers import Pool

    with progress_bar(progress) as bar:
        return batch(
            source,
            _options(options),
            by=by,
            paths=[os.fspath(path) for path in paths],
            share=[share] if isinstance(share, str) else share,
            pool=Pool(client, cores, bar),
            out=None if out is None else Path(out),
            force=force,
        )


class Result(Fitted):
    """Made by `Study.fit` or `open_result`."""

    def study(self) -> Study:
        """The study that was fitted, with the tables as the model saw them. It needs none of the original files."""
        from mrlang.report.restore import study_of

        return Study(study_of(self._record))

    def predict(self, rate: str, over: str, **options: Any) -> Predicted:
        """As `Study.predict`. The study is fitted again as it was, unless another `method` is given."""
        return self.study().predict(rate, over, **self._again(options))

    def _again(self, options: Mapping[str, Any]) -> dict[str, Any]:
        own = self._record.about["options"]
        return {**(own if options.get("method", own["method"]) == own["method"] else {}), **options}


def open_result(folder: str | os.PathLike[str]) -> Result:
    """Open what `Result.save` or `mrlang fit --out` wrote."""
    from mrlang.report import storage

    return Result(storage.load(Path(folder)))


def compare(
    fits: Mapping[str, Study | Result] | Study | Result,
    *,
    vary: Mapping[str, Sequence[Any]] | None = None,
    c_hat: float | None = None,
    rank: bool = True,
    progress: bool = True,
    **options: Any,
) -> dict[str, Any]:
    """Fits side by side, ranked and weighed, with their results `averaged`. Studies are fitted first, with `options`.

    `vary` lists values of settings, and each study is then fitted with every combination of them.
    """
    from mrlang.analysis.compare import check_c_hat, compare

    named = fits if isinstance(fits, Mapping) else {"fit": fits}
    if vary or any(isinstance(fit, Study) for fit in named.values()):
        check_c_hat(c_hat, options.get("method", "nuts"), rank)
    if vary:
        results = _each_combination(named, vary, progress, **options)
    else:
        results = {
            name: x if isinstance(x, Result) else x.fit(progress=progress, **options) for name, x in named.items()
        }
    levels = {result._record.level for result in results.values()}
    level = _options({"level": options.get("level") or (levels.pop() if len(levels) == 1 else None)}).level
    records = {name: result.at_level(level)._record for name, result in results.items()}
    return compare(records, rank, c_hat) | {"level": level}


def _each_combination(
    fits: Mapping[str, Study | Result],
    vary: Mapping[str, Sequence[Any]],
    progress: bool,
    cores: int | None = None,
    **options: Any,
) -> dict[str, Result]:
    from mrlang.experiments.lineage import Lineage
    from mrlang.experiments.model_set import combinations, fit_each
    from mrlang.experiments.workers import Pool

    sources = {name: Lineage((x.study() if isinstance(x, Result) else x)._given).read() for name, x in fits.items()}
    with progress_bar(progress) as bar:
        pool = Pool(None, _options({"cores": cores}).cores, bar)
        return {name: Result(x) for name, x in fit_each(combinations(sources, vary), _options(options), pool).items()}
