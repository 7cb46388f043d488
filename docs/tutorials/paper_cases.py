"""The paper's three cases on wi312, an open stand-in for its Western Interconnection."""

# %% study
import pypsa_coopt as co


def study_cases(iterations: int = 10, **settings: object) -> dict[str, co.Study]:
    studies = {}
    for scenario in ("case1", "case2", "case3"):
        n = co.read_case("wi312", scenario=scenario, overrides=settings)
        studies[scenario] = n.coopt.compare(iterations=iterations)
        print(studies[scenario], end="\n\n")
    print(co.evaluate(studies["case1"]))
    co.write_report(studies, "results/paper-cases")
    return studies


if __name__ == "__main__":
    study_cases()
