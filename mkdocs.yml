site_name: pypsa_coopt
site_description: Co-optimized and sequential generation and transmission planning for PyPSA
use_directory_urls: false # So that the pages also open as files.
strict: true
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
exclude_docs: |
  reference/*.py
  *.toml
  *.txt
  __pycache__/

theme:
  name: material
  font: false # The site fetches nothing from elsewhere.
  palette: { primary: white, accent: blue }
  icon: { logo: material/transmission-tower }
  features: [navigation.sections, navigation.footer, content.code.copy, search.highlight]
extra_css: [style.css]

markdown_extensions:
  - tables
  - toc: { permalink: true, toc_depth: 3 }
  - pymdownx.highlight
  - pymdownx.superfences

nav:
  - Start: index.md
  - Tutorials:
      - tutorials/three-buses.md
      - tutorials/own-network.md
      - tutorials/storage.md
      - tutorials/real-lines.md
      - tutorials/projects.md
      - tutorials/futures.md
      - tutorials/pypsa-eur.md
      - tutorials/paper-cases.md
      - tutorials/benders.md
  - Tasks:
      - tasks/case.md
      - tasks/import.md
      - tasks/network.md
      - tasks/blocks.md
      - tasks/hours.md
      - tasks/storage.md
      - tasks/circuits.md
      - tasks/outages.md
      - tasks/adequacy.md
      - tasks/projects.md
      - tasks/benefits.md
      - tasks/futures.md
      - tasks/report.md
      - tasks/runs.md
      - tasks/upgrade.md
  - Background:
      - results.md
      - paper.md
      - The wi312 case: wi312.md
      - model.md
      - solver.md
      - architecture.md
  - Reference:
      - reference/python.md
      - reference/commands.md
      - reference/case.md
      - reference/tables.md
      - reference/routes.md
      - notation.md
      - glossary.md
