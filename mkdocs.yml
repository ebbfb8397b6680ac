# The manual as a site: `mkdocs serve` shows it, and `mkdocs build --strict` writes site/.
site_name: myocouple
use_directory_urls: false
exclude_docs: "*.py"
hooks: [docs/site_hooks.py]

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections, navigation.footer]

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            preload_modules: [participants]
            heading_level: 3
            show_root_toc_entry: false
            show_source: false
            show_signature_annotations: true
            separate_signature: true
            members_order: source

markdown_extensions:
  - tables
  - pymdownx.arithmatex: { generic: true }
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true }

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

not_in_nav: tutorials/*/README.md
nav:
  - index.md
  - getting-started.md
  - Guides:
      - limb.md
      - recording.md
      - gestures.md
      - cohorts.md
      - streams.md
      - opensim.md
      - fatigue.md
      - needles.md
      - compare.md
      - multidomain.md
      - limb-mechanics.md
      - tendons.md
      - dolfinx-adapter.md
      - cluster.md
      - tutorials/README.md
  - Reference:
      - running.md
      - case.md
      - python.md
      - human.md
      - meshes.md
      - membranes.md
      - restart.md
      - coupling.md
      - algorithms.md
      - mapping.md
      - programs.md
      - opendihu.md
      - interface.md
  - Theory:
      - single-fibres.md
      - electrophysiology.md
      - mechanics.md
      - monodomain.md
      - validation.md
      - performance.md
      - architecture.md
