"""The sizes at which a solve takes another route, or another path along it."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Tuning:
    """These bear on time and memory. No proof depends on them. A *size* counts assets times hours."""

    # Streaming the hours.
    streamed_storage_size: float = 1_000_000
    """A smaller model with storage is built with all its hours, and can be solved to any gap."""
    few_buses: int = 100
    few_buses_size: float = 4_000_000
    """The same on a grid of few buses, which suits the interior-point method."""
    streamed_days_size: float = 300_000
    """The same on linked days, whose levels on all dates make a built model slow sooner."""
    built_size: float = 4_000_000
    built_bytes: float = 6e9
    """That size is built on any machine, and takes this much memory. More memory allows multiples of it."""
    run_size: float = 1_000_000
    """Independent hours that cannot be streamed are dispatched in models of this size."""
    callback_size: float = 500_000
    """Up to here, a callback is checked on the model of all hours. Above, it is checked on an outline."""

    # Choosing the method for a built model.
    direct_variables: int = 10_000
    tied_snapshots: int = 48
    longest_link: int = 24
    """In snapshots. A longer row is a yearly limit, and no link in a chain such as a store's."""
    subproblem_share: float = 0.4
    decisions_per_subproblem: int = 500
    few_cuts_variables: int = 1_000_000
    snapshot_variables: int = 200
    fewest_decisions: int = 10
    most_decisions: int = 150
    few_flops: float = 1e9
    cheap_flops: float = 5e4
    dear_flops: float = 2e7
    """Of an iteration of the interior-point method: `few_flops` in all, and the other two per variable."""
    avoidable_share: float = 0.75
    """Of those flops, what a sparse factorization would spare."""

    # Paths within a method.
    small_variables: int = 20_000
    """Up to here, a model is solved to the last digit, whatever the gap."""
    large_variables: int = 100_000
    """From here, solving a model whole by HiGHS takes too long to be a fallback, or to branch on it."""
    highs_interior_variables: int = 50_000
    """From here, the direct method asks HiGHS for an interior-point method."""
    segment_variables: int = 5_000
    """A shorter segment of our own interior-point method is not worth a thread."""
    kernel_variables: int = 50_000
    """A smaller model is solved by HiGHS before Numba could be imported."""
    kernel_rows: int = 20_000
    """A subproblem with more has too many that bind."""
    interior_master_entries: int = 30_000
    interior_master_columns: float = 1.0
    """A master goes to the interior-point method from this many entries, up to this many columns per cut."""
    integer_master_entries: int = 300_000
    """A larger master is branched on only under a time limit."""
    many_integers: int = 500
    """With more, the default gap is wider, and real lines get their bound from fractions of circuits."""
    branched_size: float = 60_000
    """Up to here, whole real circuits under outages are proven by branch and bound."""
    branching_work: float = 1e10
    """Without a time limit, that stops after this many simplex iterations times variables."""
    small_search_variables: int = 30_000
    """Up to here, the search for real lines tries more starts and more moves."""

    # Several scenarios at once.
    parallel_size: float = 200_000
    """A smaller model on blocks is planned before further processes could start."""
    process_bytes: float = 1.5e9
    """What a process takes for each weather year, apart from its built model."""

    # Simulating failures. Work counts hours times the numbers of one, and a core does 4e9 in a second.
    simulation_work: float = 2e11
    """Without a limit of the user's, the simulation of a planning year stops after this much."""
    standard_work: float = 3e10
    """Of each simulation while planning to a standard."""
    risky_hours_work: float = 1e7
    """From this much in one simulated year, only its riskiest hours are simulated for cuts."""

    # Clusters and samples. Counts of hours and clusters are for each planning year.
    clusters: int = 160
    sample_clusters: int = 40
    sample_hours: tuple[int, ...] = (100, 1000)
    sample_share: float = 0.25
    sample_variables: int = 5_000_000
    """A solve starts on the samples within that share of the hours, if all hours have this many variables."""
    cycle_variables: int = 20_000
    cycle_snapshots: tuple[int, int] = (24, 336)
    """The search for real lines cuts tied snapshots into cycles of that many variables, within these ends."""
