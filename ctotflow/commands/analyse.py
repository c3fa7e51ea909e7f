"""The subcommands ``ctotflow times`` and ``ctotflow fit``, which write a folder of results."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import ctotflow as ct
from ctotflow.commands import pairs
from ctotflow.commands.draft import Draft
from ctotflow.commands.folder import (
    FIXED_POINTS,
    FORECAST,
    MODEL,
    REPORT,
    SUMMARY,
    TIMES,
    check_replaceable,
    locked,
    publish,
    recover,
)
from ctotflow.commands.outputs import write_csv
from ctotflow.commands.questions import ANALYSIS_OPTIONS, AnalysisOptions
from ctotflow.errors import CtotflowError, warn_of
from ctotflow.reading.file_names import source_list, source_names, stem
from ctotflow.reading.formats.detection import ANNDATA_FORMATS, detect_format
from ctotflow.reading.formats.opening import translate_read_errors
from ctotflow.reading.observations import Observations, print_summary_and_warn
from ctotflow.reading.parsing import Options, parse
from ctotflow.report.annotate import summary
from ctotflow.report.copies import annotate_copy, prepare_copy
from ctotflow.utils.diagnostics import merge_diagnostics
from ctotflow.utils.files import write_json

# The report's title lists the input files if there are at most this many.
MAX_FILES_IN_TITLE = 4


def times(
    files: list[Path],
    out: Path | None = None,
    overwrite: bool = False,
    growth: bool = False,
    **options: Any,
) -> None:
    """Estimate each row's time, and write the times, a summary and any annotated copies.

    ``options`` holds the options for reading the files.
    """
    with _draft_results(source_list(files), out, overwrite, [TIMES], options) as draft:
        estimates = ct.estimate_times(draft.data, growth=growth)
        _write_times(draft, estimates, estimates)


def fit(
    files: list[Path],
    out: Path | None = None,
    overwrite: bool = False,
    settings: Sequence[str] = (),
    **options: Any,
) -> None:
    """Fit a model, run the requested analyses, and write the model, the tables and the report.

    ``settings`` holds the KEY=VALUE items of ``--set``. ``options`` holds the other options for
    reading, training and analysis.
    """
    files = source_list(files)
    fit_arguments = pairs.pop_fit_arguments(settings, options)
    analysis_arguments = {key: options.pop(key) for key in ANALYSIS_OPTIONS if key in options}
    analysis_options = AnalysisOptions(**analysis_arguments)
    label_columns = (analysis_options.fates, analysis_options.by)
    options["labels"] = [name for name in label_columns if name is not None]

    names = [MODEL, REPORT, TIMES]
    if fit_arguments.get("autonomous"):
        names += [FORECAST, FIXED_POINTS]

    with _draft_results(
        files, out, overwrite, names, options, analysis_options.output_names
    ) as draft:
        # These imports load torch, which is slow, so they come after the input has been checked.
        from ctotflow.model.goodness import goodness_of_fit
        from ctotflow.report import verdict
        from ctotflow.report.findings import findings
        from ctotflow.report.page import write_report

        flow = ct.fit(draft.data, **fit_arguments)
        if "goodness_of_fit" not in flow.diagnostics and flow.landmarks:
            with draft.attempt("the goodness of fit"):
                goodness_diagnostics = goodness_of_fit(flow.dynamics, flow.landmarks)
                warn_of(goodness_diagnostics["warnings"])
                flow.diagnostics.update(merge_diagnostics(flow.diagnostics, goodness_diagnostics))
        draft.write(MODEL, flow.save)

        analysis = analysis_options.analyse(draft, flow)
        comparison = analysis_options.compare(draft, analysis, fit_arguments)
        if FORECAST in names:
            draft.write(FORECAST, lambda path: write_csv(path, analysis.forecast))
            draft.write(FIXED_POINTS, _write_fixed_points, analysis)
        draft.write(REPORT, write_report, analysis, comparison, _report_title(files))
        analysis_options.save_figures(draft, analysis, comparison)
        _write_times(draft, flow, analysis)

        for sentence in verdict.fit_measures(flow.diagnostics):
            print(sentence)
        if (instability := flow.diagnostics.get("path_doubt")) is not None:
            print(
                f"Refitting on random halves of the data moves the paths by {instability:.0%} of "
                "their length."
            )
        with draft.attempt("the findings"):
            print(*findings(analysis, comparison), *verdict.notes(analysis, comparison), sep="\n")


def _report_title(files: list[Path]) -> str:
    if len(files) <= MAX_FILES_IN_TITLE:
        return ", ".join(file.name for file in files)
    return f"{files[0].name} and {len(files) - 1} more files"


def _write_fixed_points(path: Path, analysis: Any) -> None:
    write_csv(path, analysis.rest_points.reset_index(allow_duplicates=True))


def _write_times(draft: Draft, result: Any, analysis: Any) -> None:
    """Write ``times.csv``, the annotated copies and, last, ``summary.json``.

    ``result`` holds the times. ``analysis`` is the result that is written into the copies.
    """
    data = draft.data
    draft.write(TIMES, lambda path: write_csv(path, data.table(result)))
    for name, rows in draft.copies.items():
        draft.write(name, annotate_copy, data, analysis, rows)
    contents = {"files": [*draft.written, SUMMARY], "failed": dict(draft.failures)}
    draft.write(SUMMARY, lambda path: write_json(path, summary(data, result) | contents))


@contextmanager
def _draft_results(
    files: list[Path],
    out: Path | None,
    overwrite: bool,
    names: list[str],
    options: dict[str, Any],
    extra_names: Callable[[Observations], list[str]] = lambda _: [],
) -> Iterator[Draft]:
    """Check the paths and read the data, yield a `Draft`, and then publish its files.

    Every error that can be detected in advance is raised before the caller starts its work.

    Args:
        files: The input files.
        out: The output folder. By default it is named after the first input file.
        overwrite: Whether earlier results may be replaced.
        names: The files that the run will write. The first is essential: if it cannot be written
            and an earlier run has it, the earlier run is kept.
        options: The options for reading the files.
        extra_names: Returns the names of further output files, which depend on the data.

    Raises:
        CtotflowError: After publishing, if any output could not be made.
    """
    files = [file.expanduser() for file in files]
    folder = out or Path(f"{stem(files[0].absolute().name)}_ctotflow")
    folder = folder.expanduser()
    copies = _name_annotated_copies(files, folder)
    names = [*names, *copies, SUMMARY]
    inputs = pairs.input_paths(files, options)
    recover(folder)
    check_replaceable(folder, names, inputs, overwrite)

    read_options = Options(**pairs.parse_read_options(options))
    data = Observations(parse(files, read_options))
    print_summary_and_warn(data, None)
    names += extra_names(data)

    with locked(folder) as draft_folder:
        check_replaceable(folder, names, inputs, overwrite)
        slices = data.parsed.slices
        draft = Draft(draft_folder, data, {name: slices[i] for name, i in copies.items()})
        for name, i in copies.items():
            prepare_copy(files[i], draft_folder / name, data, slices[i])

        yield draft

        essential = names[0]
        if essential in draft.written or not (folder / essential).exists():
            publish(folder)
            print(f"Wrote {', '.join(draft.written) or 'nothing'} to {folder}")
        else:
            print(f"Kept the earlier results in {folder}")

    if draft.failures:
        lines = [f"{name} could not be made: {reason}" for name, reason in draft.failures.items()]
        raise CtotflowError("\n".join(lines))


def _name_annotated_copies(files: list[Path], folder: Path) -> dict[str, int]:
    """Map the file name of each annotated copy to the index of its original in ``files``."""
    copies = {}
    for i, (file, name) in enumerate(zip(files, source_names(files), strict=True)):
        if file.is_dir() and folder.resolve().is_relative_to(file.resolve()):
            raise ct.InputError(f"{folder} is inside the input {file}. Choose another --out.")
        with translate_read_errors(file):
            file_format = detect_format(file)
        if file_format in ANNDATA_FORMATS:
            suffix = f"_{stem(name).replace('/', '_')}" if len(files) > 1 else ""
            copies[f"annotated{suffix}.{file_format}"] = i
    return copies
