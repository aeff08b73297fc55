"""The commands as functions. `make options` writes this from `config/options.py`."""

# mypy: disable-error-code="empty-body"
from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal, overload

from qscli.api.calls import FilePath, Numbers, command

if TYPE_CHECKING:
    from qscli.api.results import Results
    from qscli.studies.theory import Predictions, Survey


@command
def run(
    network: Any = None,
    *,
    config: FilePath | None = None,
    format: str | None = None,
    columns: str | Sequence[str | int] | None = None,
    weighted: bool | None = None,
    directed: bool | None = None,
    vertex_rates: Any = None,
    temporal: bool | None = None,
    time_column: str | int | None = None,
    resolution: float | None = None,
    period: float | None = None,
    component: Literal["largest", "all"] | None = None,
    immunize: str | None = None,
    model: FilePath | Mapping[str, Any] | None = None,
    set: str | Sequence[str] | Mapping[str, float] | None = None,
    method: Literal["rat", "sqs", "rbc", "hub", "uniform"] | None = None,
    lambda_: float | None = None,
    infection_rate: float | None = None,
    mu: float | None = None,
    eta: float | None = None,
    eta_ratio: float | None = None,
    alpha: float | None = None,
    theta: float | None = None,
    group_gain: float | None = None,
    group_lambda: float | None = None,
    nu: float | None = None,
    recovery_time: str | None = None,
    transmission_time: str | None = None,
    engine: Literal["auto", "events", "replicas", "queue"] | None = None,
    n_conf: int | None = None,
    p_rep: float | Literal["auto"] | None = None,
    rat_history: Literal["window", "full"] | None = None,
    t_relax: float | None = None,
    t_avg: float | None = None,
    steps: float | None = None,
    chains: int | None = None,
    estimator: Literal["controlled", "plain"] | None = None,
    precision: float | None = None,
    lifespan_precision: float | None = None,
    max_events: float | None = None,
    max_wall: float | None = None,
    seed: int | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    output: FilePath | None = None,
    checkpoint_every: float | None = None,
    plot: FilePath | None = None,
    force: bool | None = None,
    quiet: bool | None = None,
) -> Results:
    """Simulate one infection rate, as `qsim run` does.

    A keyword that is None has its default.

    Args:
        network: A file, a generator such as `ucm:n=1e5,gamma=2.3`, a graph of networkx or igraph, a
            hypergraph of XGI, a NumPy or SciPy matrix, a DataFrame or an array of edges, or a list
            of pairs or groups. A list of networks is a multiplex.
        config: Read options from a YAML file; flags override it.
        format: Format of the network files. Default: guessed.
        columns: A table's columns, by name or by number from 1; of memberships, VERTEX,GROUP.
            Default: the one plausible reading.
        weighted: Keep the weights of the edges, as factors of lambda.
        directed: An edge u v lets u infect v, and not v infect u.
        vertex_rates: A file, a DataFrame or a dict of columns, with `label` and any of the factors
            `healing`, `susceptibility` and `infectivity`.
        temporal: Keep the times of a contact list, and repeat the list.
        time_column: The column of the times, by name or by number from 1. Default: the evident one.
        resolution: The duration of a contact. Default: the greatest common divisor of the steps in
            time.
        period: The time after which the contact list repeats. Default: its length.
        component: Vertices to keep. Default: largest.
        immunize: Immunize this fraction of the vertices: random, by degree, or by acquaintance.
        model: The process (sis, cp, sirs, sir, critical-mass, nonlinear, pcp, manna, restricted-
            manna), a model file, or the contents of one as a dict. Default: sis.
        set: Override parameters of the model file, as in `{'ratio': 0.8}`.
        method: The restart rule. Default: rat; sqs with `temporal`, a law, pcp or a sandpile.
        lambda_: Infection rate, or the density of a sandpile.
        infection_rate: Another name for `lambda_`.
        mu: Healing rate. Default: 1.
        eta: Infection rate between the layers of a multiplex.
        eta_ratio: The same, as a multiple of lambda.
        alpha: Rate at which immunity is lost (sirs, or a model file).
        theta: How much of a group must be infected (critical-mass); 1 is simplicial. Default: 0.
        group_gain: What each member beyond two adds to a group's rate (critical-mass). Default: 0.
        group_lambda: The rate of groups of three or more, which then does not follow lambda.
        nu: A group's rate goes as its infected to this power (nonlinear).
        recovery_time: The law of the time to heal, with the mean 1/mu: exponential, gamma:shape=K,
            weibull:shape=K, lognormal:sigma=S or fixed.
        transmission_time: The same for the time between transmissions along an edge, with the mean
            1/lambda.
        engine: The event loop, 512 copies at once, or the event queue that times and laws need;
            auto takes the fastest that applies. Default: auto.
        n_conf: Stored configurations (sqs). Default: 100.
        p_rep: Replacements per unit of simulated time (sqs). Default: auto, 0.01 times the rate of
            recovery.
        rat_history: Activity that weights a restart (rat); full is the paper's rule. Default:
            window.
        t_relax: Relaxation time of each chain. Default: until the start is forgotten.
        t_avg: Averaging time, over all chains. Default: until `precision` is met.
        steps: Average over this many steps in all, instead of `t_avg`.
        chains: Chains, or populations of replicas, of each point. Default: 4 to 16, or 1 chain with
            `t_avg` or `steps`.
        estimator: plain gives the bare time averages, without the event loop's control variates.
            Replicas always give those. Default: controlled.
        precision: Relative error wanted on ⟨n⟩ and chi. Default: 0.01.
        lifespan_precision: Go on until the lifespan has this relative error, however rare
            extinctions are.
        max_events: End a point after this many events, or moves of replicas. Default: for automatic
            lengths, 1.2e11 moves, or 2e10 events and at least 500 a site.
        max_wall: End a point after so many seconds of all chains; not reproducible.
        seed: Master seed. Default: drawn, printed and stored.
        jobs: Chains simulated at once. Default: all available cores.
        scheduler: Run the chains on this Dask scheduler.
        output: HDF5 result file. The same command resumes it.
        checkpoint_every: Wall time between checkpoints; needs `output`. Default: 60.
        plot: Also draw the result, as PNG, PDF or SVG.
        force: Replace what the output holds.
        quiet: Print no progress or notices; warnings and errors remain.

    Returns:
        The points. One that has not converged or has failed also issues a `RuntimeWarning`.

    Raises:
        InputError: An argument or a file is not valid.
    """


@command
def sweep(
    network: Any = None,
    *,
    config: FilePath | None = None,
    format: str | None = None,
    columns: str | Sequence[str | int] | None = None,
    weighted: bool | None = None,
    directed: bool | None = None,
    vertex_rates: Any = None,
    temporal: bool | None = None,
    time_column: str | int | None = None,
    resolution: float | None = None,
    period: float | None = None,
    component: Literal["largest", "all"] | None = None,
    immunize: str | None = None,
    samples: int | None = None,
    vary: str | Mapping[str, Numbers] | None = None,
    model: FilePath | Mapping[str, Any] | None = None,
    set: str | Sequence[str] | Mapping[str, float] | None = None,
    method: str | Sequence[str] | None = None,
    lambda_: Numbers | None = None,
    infection_rate: Numbers | None = None,
    mu: float | None = None,
    eta: float | None = None,
    eta_ratio: float | None = None,
    alpha: float | None = None,
    theta: float | None = None,
    group_gain: float | None = None,
    group_lambda: float | None = None,
    nu: float | None = None,
    recovery_time: str | None = None,
    transmission_time: str | None = None,
    engine: Literal["auto", "events", "replicas", "queue"] | None = None,
    n_conf: int | None = None,
    p_rep: float | Literal["auto"] | None = None,
    rat_history: Literal["window", "full"] | None = None,
    t_relax: float | None = None,
    t_avg: float | None = None,
    steps: float | None = None,
    chains: int | None = None,
    estimator: Literal["controlled", "plain"] | None = None,
    precision: float | None = None,
    lifespan_precision: float | None = None,
    max_events: float | None = None,
    max_wall: float | None = None,
    theory: str | Sequence[str] | None = None,
    seed: int | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    output: FilePath | None = None,
    checkpoint_every: float | None = None,
    plot: FilePath | None = None,
    force: bool | None = None,
    quiet: bool | None = None,
) -> Results:
    """Simulate a curve against lambda and find its peaks, as `qsim sweep` does.

    A keyword that is None has its default.

    Args:
        network: A file, a generator such as `ucm:n=1e5,gamma=2.3`, a graph of networkx or igraph, a
            hypergraph of XGI, a NumPy or SciPy matrix, a DataFrame or an array of edges, or a list
            of pairs or groups. A list of networks is a multiplex.
        config: Read options from a YAML file; flags override it.
        format: Format of the network files. Default: guessed.
        columns: A table's columns, by name or by number from 1; of memberships, VERTEX,GROUP.
            Default: the one plausible reading.
        weighted: Keep the weights of the edges, as factors of lambda.
        directed: An edge u v lets u infect v, and not v infect u.
        vertex_rates: A file, a DataFrame or a dict of columns, with `label` and any of the factors
            `healing`, `susceptibility` and `infectivity`.
        temporal: Keep the times of a contact list, and repeat the list.
        time_column: The column of the times, by name or by number from 1. Default: the evident one.
        resolution: The duration of a contact. Default: the greatest common divisor of the steps in
            time.
        period: The time after which the contact list repeats. Default: its length.
        component: Vertices to keep. Default: largest.
        immunize: Immunize this fraction of the vertices: random, by degree, or by acquaintance.
        samples: Independent random networks, or draws of the immunized. Default: 1.
        vary: Repeat the study for each value of a model's option or parameter, of `immunize`, or of
            a generator's key, as in `{'network.gamma': [2.3, 2.7]}`.
        model: The process (sis, cp, sirs, sir, critical-mass, nonlinear, pcp, manna, restricted-
            manna), a model file, or the contents of one as a dict. Default: sis.
        set: Override parameters of the model file, as in `{'ratio': 0.8}`.
        method: Restart rules, from rat, sqs, rbc, hub, uniform. Default: rat; sqs with `critical`,
            `temporal`, a law, pcp or a sandpile.
        lambda_: Infection rates, or a sandpile's densities: a,b,c or start:stop:count or
            start:stop:count:log. Default: chosen from the network.
        infection_rate: Another name for `lambda_`.
        mu: Healing rate. Default: 1.
        eta: Infection rate between the layers of a multiplex.
        eta_ratio: The same, as a multiple of lambda.
        alpha: Rate at which immunity is lost (sirs, or a model file).
        theta: How much of a group must be infected (critical-mass); 1 is simplicial. Default: 0.
        group_gain: What each member beyond two adds to a group's rate (critical-mass). Default: 0.
        group_lambda: The rate of groups of three or more, which then does not follow lambda.
        nu: A group's rate goes as its infected to this power (nonlinear).
        recovery_time: The law of the time to heal, with the mean 1/mu: exponential, gamma:shape=K,
            weibull:shape=K, lognormal:sigma=S or fixed.
        transmission_time: The same for the time between transmissions along an edge, with the mean
            1/lambda.
        engine: The event loop, 512 copies at once, or the event queue that times and laws need;
            auto takes the fastest that applies. Default: auto.
        n_conf: Stored configurations (sqs). Default: 100.
        p_rep: Replacements per unit of simulated time (sqs). Default: auto, 0.01 times the rate of
            recovery.
        rat_history: Activity that weights a restart (rat); full is the paper's rule. Default:
            window.
        t_relax: Relaxation time of each chain. Default: until the start is forgotten.
        t_avg: Averaging time, over all chains. Default: until `precision` is met.
        steps: Average over this many steps in all, instead of `t_avg`.
        chains: Chains, or populations of replicas, of each point. Default: 4 to 16, or 1 chain with
            `t_avg` or `steps`.
        estimator: plain gives the bare time averages, without the event loop's control variates.
            Replicas always give those. Default: controlled.
        precision: Relative error wanted on ⟨n⟩ and chi. Default: 0.01.
        lifespan_precision: Go on until the lifespan has this relative error, however rare
            extinctions are.
        max_events: End a point after this many events, or moves of replicas. Default: for automatic
            lengths, 1.2e11 moves, or 2e10 events and at least 500 a site.
        max_wall: End a point after so many seconds of all chains; not reproducible.
        theory: Lay these theories over `plot`, from hmf, qmf, pqmf, nonbacktracking.
        seed: Master seed. Default: drawn, printed and stored.
        jobs: Chains simulated at once. Default: all available cores.
        scheduler: Run the chains on this Dask scheduler.
        output: HDF5 result file. The same command resumes it.
        checkpoint_every: Wall time between checkpoints; needs `output`. Default: 60.
        plot: Also draw the result, as PNG, PDF or SVG.
        force: Replace what the output holds.
        quiet: Print no progress or notices; warnings and errors remain.

    Returns:
        The points. One that has not converged or has failed also issues a `RuntimeWarning`.

    Raises:
        InputError: An argument or a file is not valid.
    """


@command
def fss(
    network: Any = None,
    *,
    config: FilePath | None = None,
    sweeps: FilePath | Sequence[FilePath] | None = None,
    format: str | None = None,
    columns: str | Sequence[str | int] | None = None,
    weighted: bool | None = None,
    directed: bool | None = None,
    vertex_rates: Any = None,
    temporal: bool | None = None,
    time_column: str | int | None = None,
    resolution: float | None = None,
    period: float | None = None,
    component: Literal["largest", "all"] | None = None,
    immunize: str | None = None,
    sizes: Numbers | None = None,
    samples: int | None = None,
    vary: str | Mapping[str, Numbers] | None = None,
    model: FilePath | Mapping[str, Any] | None = None,
    set: str | Sequence[str] | Mapping[str, float] | None = None,
    method: str | Sequence[str] | None = None,
    lambda_: Numbers | None = None,
    infection_rate: Numbers | None = None,
    mu: float | None = None,
    eta: float | None = None,
    eta_ratio: float | None = None,
    alpha: float | None = None,
    theta: float | None = None,
    group_gain: float | None = None,
    group_lambda: float | None = None,
    nu: float | None = None,
    recovery_time: str | None = None,
    transmission_time: str | None = None,
    engine: Literal["auto", "events", "replicas", "queue"] | None = None,
    n_conf: int | None = None,
    p_rep: float | Literal["auto"] | None = None,
    rat_history: Literal["window", "full"] | None = None,
    t_relax: float | None = None,
    t_avg: float | None = None,
    steps: float | None = None,
    chains: int | None = None,
    estimator: Literal["controlled", "plain"] | None = None,
    precision: float | None = None,
    lifespan_precision: float | None = None,
    max_events: float | None = None,
    max_wall: float | None = None,
    peak: Literal["first", "last", "highest"] | None = None,
    critical: bool | None = None,
    theory: str | Sequence[str] | None = None,
    seed: int | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    output: FilePath | None = None,
    checkpoint_every: float | None = None,
    plot: FilePath | None = None,
    force: bool | None = None,
    quiet: bool | None = None,
) -> Results:
    """Simulate networks of several sizes and fit exponents, as `qsim fss` does.

    A keyword that is None has its default.

    Args:
        network: A file, a generator such as `ucm:n=1e5,gamma=2.3`, a graph of networkx or igraph, a
            hypergraph of XGI, a NumPy or SciPy matrix, a DataFrame or an array of edges, or a list
            of pairs or groups. A list of networks is a multiplex.
        config: Read options from a YAML file; flags override it.
        sweeps: Fit finished sweeps, without simulating.
        format: Format of the network files. Default: guessed.
        columns: A table's columns, by name or by number from 1; of memberships, VERTEX,GROUP.
            Default: the one plausible reading.
        weighted: Keep the weights of the edges, as factors of lambda.
        directed: An edge u v lets u infect v, and not v infect u.
        vertex_rates: A file, a DataFrame or a dict of columns, with `label` and any of the factors
            `healing`, `susceptibility` and `infectivity`.
        temporal: Keep the times of a contact list, and repeat the list.
        time_column: The column of the times, by name or by number from 1. Default: the evident one.
        resolution: The duration of a contact. Default: the greatest common divisor of the steps in
            time.
        period: The time after which the contact list repeats. Default: its length.
        component: Vertices to keep. Default: largest.
        immunize: Immunize this fraction of the vertices: random, by degree, or by acquaintance.
        sizes: Numbers of vertices to generate.
        samples: Independent random networks, or draws of the immunized. Default: 1.
        vary: Repeat the study for each value of a model's option or parameter, of `immunize`, or of
            a generator's key, as in `{'network.gamma': [2.3, 2.7]}`.
        model: The process (sis, cp, sirs, sir, critical-mass, nonlinear, pcp, manna, restricted-
            manna), a model file, or the contents of one as a dict. Default: sis.
        set: Override parameters of the model file, as in `{'ratio': 0.8}`.
        method: Restart rules, from rat, sqs, rbc, hub, uniform. Default: rat; sqs with `critical`,
            `temporal`, a law, pcp or a sandpile.
        lambda_: Infection rates, or a sandpile's densities: a,b,c or start:stop:count or
            start:stop:count:log. Default: chosen from the network.
        infection_rate: Another name for `lambda_`.
        mu: Healing rate. Default: 1.
        eta: Infection rate between the layers of a multiplex.
        eta_ratio: The same, as a multiple of lambda.
        alpha: Rate at which immunity is lost (sirs, or a model file).
        theta: How much of a group must be infected (critical-mass); 1 is simplicial. Default: 0.
        group_gain: What each member beyond two adds to a group's rate (critical-mass). Default: 0.
        group_lambda: The rate of groups of three or more, which then does not follow lambda.
        nu: A group's rate goes as its infected to this power (nonlinear).
        recovery_time: The law of the time to heal, with the mean 1/mu: exponential, gamma:shape=K,
            weibull:shape=K, lognormal:sigma=S or fixed.
        transmission_time: The same for the time between transmissions along an edge, with the mean
            1/lambda.
        engine: The event loop, 512 copies at once, or the event queue that times and laws need;
            auto takes the fastest that applies. Default: auto.
        n_conf: Stored configurations (sqs). Default: 100.
        p_rep: Replacements per unit of simulated time (sqs). Default: auto, 0.01 times the rate of
            recovery.
        rat_history: Activity that weights a restart (rat); full is the paper's rule. Default:
            window.
        t_relax: Relaxation time of each chain. Default: until the start is forgotten.
        t_avg: Averaging time, over all chains. Default: until `precision` is met.
        steps: Average over this many steps in all, instead of `t_avg`.
        chains: Chains, or populations of replicas, of each point. Default: 4 to 16, or 1 chain with
            `t_avg` or `steps`.
        estimator: plain gives the bare time averages, without the event loop's control variates.
            Replicas always give those. Default: controlled.
        precision: Relative error wanted on ⟨n⟩ and chi. Default: 0.01.
        lifespan_precision: Go on until the lifespan has this relative error, however rare
            extinctions are.
        max_events: End a point after this many events, or moves of replicas. Default: for automatic
            lengths, 1.2e11 moves, or 2e10 events and at least 500 a site.
        max_wall: End a point after so many seconds of all chains; not reproducible.
        peak: The peak of chi to follow. Default: highest.
        critical: Find the critical point and its exponents, by a data collapse.
        theory: Lay these theories over `plot`, from hmf, qmf, pqmf, nonbacktracking.
        seed: Master seed. Default: drawn, printed and stored.
        jobs: Chains simulated at once. Default: all available cores.
        scheduler: Run the chains on this Dask scheduler.
        output: HDF5 result file. The same command resumes it.
        checkpoint_every: Wall time between checkpoints; needs `output`. Default: 60.
        plot: Also draw the result, as PNG, PDF or SVG.
        force: Replace what the output holds.
        quiet: Print no progress or notices; warnings and errors remain.

    Returns:
        The points. One that has not converged or has failed also issues a `RuntimeWarning`.

    Raises:
        InputError: An argument or a file is not valid.
    """


@command
def outbreak(
    network: Any = None,
    *,
    config: FilePath | None = None,
    format: str | None = None,
    columns: str | Sequence[str | int] | None = None,
    weighted: bool | None = None,
    directed: bool | None = None,
    vertex_rates: Any = None,
    temporal: bool | None = None,
    time_column: str | int | None = None,
    resolution: float | None = None,
    period: float | None = None,
    component: Literal["largest", "all"] | None = None,
    immunize: str | None = None,
    samples: int | None = None,
    vary: str | Mapping[str, Numbers] | None = None,
    model: FilePath | Mapping[str, Any] | None = None,
    set: str | Sequence[str] | Mapping[str, float] | None = None,
    lambda_: Numbers | None = None,
    infection_rate: Numbers | None = None,
    start: str | int | Sequence[Any] | None = None,
    t_max: float | None = None,
    runs: float | None = None,
    coverage: float | None = None,
    engine: Literal["auto", "events", "replicas", "queue"] | None = None,
    max_events: float | None = None,
    mu: float | None = None,
    eta: float | None = None,
    eta_ratio: float | None = None,
    alpha: float | None = None,
    theta: float | None = None,
    group_gain: float | None = None,
    group_lambda: float | None = None,
    nu: float | None = None,
    recovery_time: str | None = None,
    transmission_time: str | None = None,
    max_wall: float | None = None,
    seed: int | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    output: FilePath | None = None,
    checkpoint_every: float | None = None,
    plot: FilePath | None = None,
    force: bool | None = None,
    quiet: bool | None = None,
) -> Results:
    """Simulate outbreaks from a chosen start, as `qsim outbreak` does.

    A keyword that is None has its default.

    Args:
        network: A file, a generator such as `ucm:n=1e5,gamma=2.3`, a graph of networkx or igraph, a
            hypergraph of XGI, a NumPy or SciPy matrix, a DataFrame or an array of edges, or a list
            of pairs or groups. A list of networks is a multiplex.
        config: Read options from a YAML file; flags override it.
        format: Format of the network files. Default: guessed.
        columns: A table's columns, by name or by number from 1; of memberships, VERTEX,GROUP.
            Default: the one plausible reading.
        weighted: Keep the weights of the edges, as factors of lambda.
        directed: An edge u v lets u infect v, and not v infect u.
        vertex_rates: A file, a DataFrame or a dict of columns, with `label` and any of the factors
            `healing`, `susceptibility` and `infectivity`.
        temporal: Keep the times of a contact list, and repeat the list.
        time_column: The column of the times, by name or by number from 1. Default: the evident one.
        resolution: The duration of a contact. Default: the greatest common divisor of the steps in
            time.
        period: The time after which the contact list repeats. Default: its length.
        component: Vertices to keep. Default: largest.
        immunize: Immunize this fraction of the vertices: random, by degree, or by acquaintance.
        samples: Independent random networks, or draws of the immunized. Default: 1.
        vary: Repeat the study for each value of a model's option or parameter, of `immunize`, or of
            a generator's key, as in `{'network.gamma': [2.3, 2.7]}`.
        model: The process (sis, cp, sirs, sir, critical-mass, nonlinear, pcp, manna, restricted-
            manna), a model file, or the contents of one as a dict. Default: sis.
        set: Override parameters of the model file, as in `{'ratio': 0.8}`.
        lambda_: Infection rates: a,b,c or start:stop:count or start:stop:count:log.
        infection_rate: Another name for `lambda_`.
        start: The vertices that are infected at first: all, a random one in each run, or those with
            these labels. Default: random.
        t_max: The time up to which the runs are recorded. Default: 100 lifetimes of an infection.
        runs: Outbreaks at each rate. Default: 1000.
        coverage: Stop a run as endemic once it has ever infected this share of the vertices.
        engine: The event loop, 512 copies at once, or the event queue; auto takes the event loop
            where it can. Default: auto.
        max_events: End the runs at one rate after this many events, of which half may follow
            `t_max`. Default: 2e10, of which 5e8 may follow `t_max`.
        mu: Healing rate. Default: 1.
        eta: Infection rate between the layers of a multiplex.
        eta_ratio: The same, as a multiple of lambda.
        alpha: Rate at which immunity is lost (sirs, or a model file).
        theta: How much of a group must be infected (critical-mass); 1 is simplicial. Default: 0.
        group_gain: What each member beyond two adds to a group's rate (critical-mass). Default: 0.
        group_lambda: The rate of groups of three or more, which then does not follow lambda.
        nu: A group's rate goes as its infected to this power (nonlinear).
        recovery_time: The law of the time to heal, with the mean 1/mu: exponential, gamma:shape=K,
            weibull:shape=K, lognormal:sigma=S or fixed.
        transmission_time: The same for the time between transmissions along an edge, with the mean
            1/lambda.
        max_wall: End a point after so many seconds of all chains; not reproducible.
        seed: Master seed. Default: drawn, printed and stored.
        jobs: Chains simulated at once. Default: all available cores.
        scheduler: Run the chains on this Dask scheduler.
        output: HDF5 result file. The same command resumes it.
        checkpoint_every: Wall time between checkpoints; needs `output`. Default: 60.
        plot: Also draw the result, as PNG, PDF or SVG.
        force: Replace what the output holds.
        quiet: Print no progress or notices; warnings and errors remain.

    Returns:
        The points. One that has not converged or has failed also issues a `RuntimeWarning`.

    Raises:
        InputError: An argument or a file is not valid.
    """


@overload
def theory(
    network: Any = None,
    *,
    config: FilePath | None = None,
    format: str | None = None,
    columns: str | Sequence[str | int] | None = None,
    weighted: bool | None = None,
    directed: bool | None = None,
    vertex_rates: Any = None,
    temporal: bool | None = None,
    time_column: str | int | None = None,
    resolution: float | None = None,
    period: float | None = None,
    component: Literal["largest", "all"] | None = None,
    immunize: str | None = None,
    sizes: None = None,
    samples: None = None,
    vary: None = None,
    model: FilePath | Mapping[str, Any] | None = None,
    set: str | Sequence[str] | Mapping[str, float] | None = None,
    lambda_: Numbers | None = None,
    infection_rate: Numbers | None = None,
    mu: float | None = None,
    eta: float | None = None,
    eta_ratio: float | None = None,
    alpha: float | None = None,
    theta: float | None = None,
    group_gain: float | None = None,
    group_lambda: float | None = None,
    nu: float | None = None,
    theory: str | Sequence[str] | None = None,
    seed: int | None = None,
    quiet: bool | None = None,
) -> Predictions: ...
@overload
def theory(
    network: Any = None,
    *,
    config: FilePath | None = None,
    format: str | None = None,
    columns: str | Sequence[str | int] | None = None,
    weighted: bool | None = None,
    directed: bool | None = None,
    vertex_rates: Any = None,
    temporal: bool | None = None,
    time_column: str | int | None = None,
    resolution: float | None = None,
    period: float | None = None,
    component: Literal["largest", "all"] | None = None,
    immunize: str | None = None,
    sizes: Numbers | None = None,
    samples: int | None = None,
    vary: str | Mapping[str, Numbers] | None = None,
    model: FilePath | Mapping[str, Any] | None = None,
    set: str | Sequence[str] | Mapping[str, float] | None = None,
    lambda_: Numbers | None = None,
    infection_rate: Numbers | None = None,
    mu: float | None = None,
    eta: float | None = None,
    eta_ratio: float | None = None,
    alpha: float | None = None,
    theta: float | None = None,
    group_gain: float | None = None,
    group_lambda: float | None = None,
    nu: float | None = None,
    theory: str | Sequence[str] | None = None,
    seed: int | None = None,
    quiet: bool | None = None,
) -> Survey: ...
@command
def theory(
    network: Any = None,
    *,
    config: FilePath | None = None,
    format: str | None = None,
    columns: str | Sequence[str | int] | None = None,
    weighted: bool | None = None,
    directed: bool | None = None,
    vertex_rates: Any = None,
    temporal: bool | None = None,
    time_column: str | int | None = None,
    resolution: float | None = None,
    period: float | None = None,
    component: Literal["largest", "all"] | None = None,
    immunize: str | None = None,
    sizes: Numbers | None = None,
    samples: int | None = None,
    vary: str | Mapping[str, Numbers] | None = None,
    model: FilePath | Mapping[str, Any] | None = None,
    set: str | Sequence[str] | Mapping[str, float] | None = None,
    lambda_: Numbers | None = None,
    infection_rate: Numbers | None = None,
    mu: float | None = None,
    eta: float | None = None,
    eta_ratio: float | None = None,
    alpha: float | None = None,
    theta: float | None = None,
    group_gain: float | None = None,
    group_lambda: float | None = None,
    nu: float | None = None,
    theory: str | Sequence[str] | None = None,
    seed: int | None = None,
    quiet: bool | None = None,
) -> Predictions | Survey:
    """Solve mean-field theories, as `qsim theory` does.

    A keyword that is None has its default.

    Args:
        network: A file, a generator such as `ucm:n=1e5,gamma=2.3`, a graph of networkx or igraph, a
            hypergraph of XGI, a NumPy or SciPy matrix, a DataFrame or an array of edges, or a list
            of pairs or groups. A list of networks is a multiplex.
        config: Read options from a YAML file; flags override it.
        format: Format of the network files. Default: guessed.
        columns: A table's columns, by name or by number from 1; of memberships, VERTEX,GROUP.
            Default: the one plausible reading.
        weighted: Keep the weights of the edges, as factors of lambda.
        directed: An edge u v lets u infect v, and not v infect u.
        vertex_rates: A file, a DataFrame or a dict of columns, with `label` and any of the factors
            `healing`, `susceptibility` and `infectivity`.
        temporal: Keep the times of a contact list, and repeat the list.
        time_column: The column of the times, by name or by number from 1. Default: the evident one.
        resolution: The duration of a contact. Default: the greatest common divisor of the steps in
            time.
        period: The time after which the contact list repeats. Default: its length.
        component: Vertices to keep. Default: largest.
        immunize: Immunize this fraction of the vertices: random, by degree, or by acquaintance.
        sizes: Numbers of vertices to generate.
        samples: Independent random networks, or draws of the immunized. Default: 1.
        vary: Repeat the study for each value of a model's option or parameter, of `immunize`, or of
            a generator's key, as in `{'network.gamma': [2.3, 2.7]}`.
        model: The process (sis, cp, sirs, sir, critical-mass, nonlinear, pcp, manna, restricted-
            manna), a model file, or the contents of one as a dict. Default: sis.
        set: Override parameters of the model file, as in `{'ratio': 0.8}`.
        lambda_: Infection rates, or a sandpile's densities: a,b,c or start:stop:count or
            start:stop:count:log. Default: chosen from the network.
        infection_rate: Another name for `lambda_`.
        mu: Healing rate. Default: 1.
        eta: Infection rate between the layers of a multiplex.
        eta_ratio: The same, as a multiple of lambda.
        alpha: Rate at which immunity is lost (sirs, or a model file).
        theta: How much of a group must be infected (critical-mass); 1 is simplicial. Default: 0.
        group_gain: What each member beyond two adds to a group's rate (critical-mass). Default: 0.
        group_lambda: The rate of groups of three or more, which then does not follow lambda.
        nu: A group's rate goes as its infected to this power (nonlinear).
        theory: Theories, from hmf, qmf, pqmf, nonbacktracking. Default: all.
        seed: Master seed. Default: drawn, printed and stored.
        quiet: Print no progress or notices; warnings and errors remain.

    Returns:
        The predictions for one network, or a survey if `vary`, `sizes` or `samples` is given.

    Raises:
        InputError: An argument or a file is not valid.
    """
