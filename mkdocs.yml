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
  reference/templates/
  *.toml
  *.txt
  __pycache__/
watch: [pypsa_coopt]

theme:
  name: material
  font: false # The site fetches nothing from elsewhere.
  palette: { primary: white, accent: blue }
  icon: { logo: material/transmission-tower }
  features: [navigation.sections, navigation.footer, content.code.copy, search.highlight]
extra_css: [style.css]

hooks: [docs/reference/generate.py]
plugins:
  - search
  - mkdocstrings:
      custom_templates: docs/reference/templates
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_section_style: list
            docstring_options: { warn_missing_types: false }
            heading_level: 3
            members_order: source
            separate_signature: true
            show_signature_annotations: true
            show_if_no_docstring: true
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            show_labels: false
            show_attribute_values: false
            line_length: 90
            filters: ["!^_"]

markdown_extensions:
  - tables
  - toc: { permalink: true, toc_depth: 3 }
  - pymdownx.highlight
  - pymdownx.superfences
  - pymdownx.snippets: { base_path: [.], check_paths: true }

nav:
  - Start: index.md
  - Tutorials:
      - tutorials/three-buses.md
      - tutorials/own-network.md
      - tutorials/pypsa-eur.md
      - tutorials/paper-cases.md
  - Tasks:
      - tasks/case.md
      - tasks/import.md
      - tasks/network.md
      - tasks/blocks.md
      - tasks/hours.md
      - tasks/storage.md
      - tasks/circuits.md
      - tasks/outages.md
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
      - glossary.md
