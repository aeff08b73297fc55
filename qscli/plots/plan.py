"""Which panels a picture has, and which files each of them draws."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from qscli.errors import InputError
from qscli.plots import critical, outbreaks, phase, points, regions, studies
from qscli.plots.choices import Choices
from qscli.plots.marks import Overlay, Panel
from qscli.plots.names import (
    COLLAPSES,
    CURVES,
    FITS,
    OF_CRITICAL,
    OF_OUTBREAKS,
    OF_POINTS,
    OF_REGIONS,
    OF_STATES,
    WITH_THEORY,
)
from qscli.plots.sources import Source
from qscli.terminal import tell
from qscli.types.outbreaks import OUTBREAK

MOST_PANELS = 48


class Request(NamedTuple):
    name: str
    files: tuple[int, ...] = ()  # from 0; none for all that suit the panel


def plan_chosen(
    sources: Sequence[Source], choices: Choices, separate: bool, theories: Sequence[str]
) -> list[Panel]:
    """The panels that the user has chosen, with their titles and scales."""
    settings = (
        ("--title", "title", choices.titles),
        ("--xscale", "x_scale", choices.x_scales),
        ("--yscale", "y_scale", choices.y_scales),
    )
    # Settings for two panels of a sweep are for chi and rho.
    two = any(len(each) == 2 for _, _, each in settings)
    panels = plan(sources, [Request(*each) for each in choices.panels], separate, theories, not two)
    if choices.rates and all(m.series.rate is None for panel in panels for m in panel.marks):
        raise InputError(f"--lambda applies only to --panel {', '.join(OF_POINTS)}; add one")
    for flag, field, given in settings:
        for index, choice in enumerate(_per_panel(flag, given, len(panels))):
            if field == "title" or choice != "auto":
                panels[index] = replace(panels[index], **{field: choice})
    return panels


def _per_panel(flag: str, choices: Sequence[Any], count: int) -> Sequence[Any]:
    if choices and len(choices) not in (1, count):
        raise InputError(f"{flag}: give one, or one for each of {count} panels, not {len(choices)}")
    return list(choices) * (count // len(choices)) if choices else []


def plan(
    sources: Sequence[Source],
    requests: Sequence[Request] = (),
    separate: bool = False,
    theories: Sequence[str] = (),
    with_regions: bool = True,
) -> list[Panel]:
    """With `separate`, files get panels of their own, one file after another."""
    asked = bool(requests)
    if not asked:
        names = dict.fromkeys(name for source in sources for name in _suitable(source))
        requests = [
            Request(name, tuple(i for i, s in enumerate(sources) if name in _suitable(s)))
            for name in names
            if name not in OF_REGIONS or (with_regions and len(sources) == 1)
        ]
    requests = [r._replace(files=r.files or _files_for(r.name, sources)) for r in requests]
    if separate:
        requests = [Request(name, (file,)) for name, files in requests for file in files]
        requests.sort(key=lambda request: request.files)
    if len(requests) > MOST_PANELS:
        raise InputError(f"{len(requests)} panels are more than {MOST_PANELS}; draw fewer at once")
    panels = []
    overlays = _overlays(sources, requests, theories) if theories else None
    for name, files in requests:
        chosen = {file: sources[file] for file in files}
        # A label tells files apart within a panel; a panel of one file can bear it as its title.
        titled = separate or len(sources) == 1
        title = sources[files[0]].label if titled else ""
        if titled or (len(files) == 1 and not sources[files[0]].labelled):
            chosen = {files[0]: replace(sources[files[0]], label="")}
        if not all(source.finished for source in chosen.values()):
            title = f"{title}, unfinished" if title else "unfinished"
        try:
            panel = replace(_build(name, chosen), title=title)
        except InputError as error:
            if asked or name != "network":
                raise
            tell(f"the network is not drawn: {error}")
            continue
        if overlays and name in WITH_THEORY:
            panel = replace(panel, overlays=panel.overlays + overlays(files[0], name))
        if any(np.isfinite(marks.y).any() for marks in panel.marks):
            panels.append(panel)
        elif asked:
            raise InputError(f"--panel {name}: {_lack(name, list(chosen.values()))}")
    if not panels:
        raise InputError(f"{sources[0].name} has nothing to draw yet; let its command run longer")
    return panels


def _overlays(
    sources: Sequence[Source], requests: Sequence[Request], theories: Sequence[str]
) -> Callable[[int, str], list[Overlay]]:
    """By a file and a panel's name."""
    from qscli.plots.theories import Overlays

    if not any(name in WITH_THEORY and sources[files[0]].points for name, files in requests):
        raise InputError(f"--theory needs points in --panel {', '.join(WITH_THEORY)}; add one")
    each = {
        file: Overlays(source, theories) for file, source in enumerate(sources) if source.points
    }
    return lambda file, name: each[file].over(name) if file in each else []


def _suitable(source: Source) -> tuple[str, ...]:
    if not source.points:
        return ("degree",)
    if source.command == OUTBREAK:
        return outbreaks.suitable(source)
    periodic = "period/phase" in source.points[0].arrays
    if source.command == "run":
        return ("p_qs", "activity", "period" if periodic else "n_a", "degree")
    if phase.has_diagram(source):
        return ("phase",)
    if source.command == "sweep" and studies.census_names("strains", source):
        return ("strains", "chi")
    if fits := source.tables.get("critical"):
        return OF_CRITICAL if any(fit["collapse"] for fit in fits) else ("crossings", "rho")
    if source.tables.get("bistable"):
        return ("rho", "chi", *["bistable"] * (source.command == "fss"))
    if not source.tables.get("scaling"):
        timed = any(point.summary.get("lifespan_precision") for point in source.points)
        return ("lifespan", "rho") if timed else ("chi", "rho", *OF_REGIONS, *["period"] * periodic)
    if source.tables.get("peaks"):
        return ("chi", "rho", *FITS)
    return (*FITS[1:], "p_qs")


def _files_for(name: str, sources: Sequence[Source]) -> tuple[int, ...]:
    """Those that can have the panel; or all, for the error to name."""

    def suits(source: Source) -> bool:
        if name in FITS:
            return bool(source.tables.get("scaling"))
        if name == "degree":
            return bool(source.networks)
        return bool(source.points) and (name in OF_OUTBREAKS) == (source.command == OUTBREAK)

    files = tuple(index for index, source in enumerate(sources) if suits(source))
    return files or tuple(range(len(sources)))


def _build(name: str, sources: Mapping[int, Source]) -> Panel:
    for source in sources.values():
        if (
            name != "degree"
            and (name in OF_OUTBREAKS) != (source.command == OUTBREAK)
            and source.points
        ):
            raise InputError(
                f"--panel {name} does not apply to {source.name}, which is from qsim "
                f"{source.command}; choose another"
            )
    if name in OF_OUTBREAKS:
        return getattr(outbreaks, name)(sources)
    if name in CURVES:
        return studies.curves(name, sources)
    if name in OF_STATES:
        return studies.censuses(name, sources)
    if name == "phase":
        return phase.diagram(sources)
    if name == "bistable":
        return studies.bistable(sources)
    if name in FITS:
        return studies.scaling(name.removesuffix("_fit"), sources)
    if name in COLLAPSES:
        return critical.collapse(name.removesuffix("_collapse"), sources)
    module = regions if name in OF_REGIONS else critical if name in OF_CRITICAL else points
    return getattr(module, name)(sources)


def _lack(name: str, sources: list[Source]) -> str:
    files = ", ".join(source.name for source in sources)
    if name in FITS:
        study = "that follows a peak" if name == "lambda_fit" else "that measured it"
        return f"no such scaling is in {files}; give a finished qsim fss {study}"
    if name == "bistable":
        return f"no bistable range is in {files}; give a sweep or fss of a group model that has one"
    if name == "phase":
        return f"no threshold against --vary is in {files}; give a finished study with that option"
    if name in OF_STATES:
        return f"no model with {name} of its own is in {files}; choose another panel"
    if name in COLLAPSES:
        return f"no such collapse is in {files}; give a qsim fss --critical that found one"
    if name in OF_REGIONS:
        return f"no peak with a region is in {files}; give a finished sweep that shows a peak"
    if name in (*CURVES, *OF_POINTS) and not any(source.points for source in sources):
        return f"no finished point is in {files}; give a result that has one"
    return f"it was not measured in {files}; choose another panel"
