from validation.harness import main

MODULES = (
    "dispersion",
    "sampling",
    "diffuse_field",
    "array",
    "masw",
    "hv",
    "spectral",
    "greens",
    "slip",
    "sweep",
    "first_run",
)

main("benchmarks", MODULES, "docs/benchmarks.md")
