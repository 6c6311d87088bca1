site_name: vppgen
site_dir: build/manual
strict: true
# So that the built pages also open straight from the disk.
use_directory_urls: false

theme:
  name: readthedocs
  highlightjs: false  # It would come from the network.
  navigation_depth: 2
extra_css: [manual.css]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

nav:
  - Home: index.md
  - Limits: limits.md
  - Glossary: glossary.md
  - Tutorials:
      - tutorials/study.md
      - tutorials/day.md
      - tutorials/round.md
      - tutorials/grid.md
      - tutorials/pool.md
      - tutorials/backtest.md
  - How to:
      - how-to/homes.md
      - how-to/own-devices.md
      - how-to/importing.md
      - how-to/history.md
      - how-to/days.md
      - how-to/offers.md
      - how-to/baseline.md
      - how-to/germany.md
      - how-to/nordics.md
      - how-to/switzerland.md
      - how-to/long-runs.md
      - how-to/solvers.md
  - Reference:
      - reference/commands.md
      - reference/case-format.md
      - reference/fields.md
      - reference/data-files.md
      - reference/files.md
      - reference/batches.md
  - Method:
      - method/model.md
      - method/study.md
      - method/screening.md
      - method/day.md
      - method/baseline.md
      - method/prices.md
      - method/operation.md
      - method/history.md
      - method/solver.md
      - method/performance.md
