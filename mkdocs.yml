site_name: petmr-plugins
site_description: Synergistic PET-MR reconstruction. Research software, not a medical device.
copyright: Research software, not a medical device. Apache-2.0.
strict: true
theme:
  name: readthedocs
  highlightjs: false # it would come from the network
extra_css: [manual.css]
hooks: [docs/api_page.py]
exclude_docs: "*.py\n__pycache__"
nav:
  - index.md
  - Guides:
      - first-reconstruction.md
      - mmr-exam.md
      - motion.md
      - scanner-data.md
      - stir-and-sirf.md
      - plugins.md
      - models.md
      - contests.md
      - trust.md
      - python.md
  - Methods:
      - methods.md
      - support.md
      - learning.md
      - vae.md
  - Reference:
      - study-file.md
      - formats.md
      - commands.md
      - results.md
      - hooks.md
      - api.md
      - architecture.md
  - Evidence:
      - figures.md
      - limits.md
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            filters: ["!^_"]
            members_order: source
            merge_init_into_class: true
            show_attribute_values: false
            show_if_no_docstring: true
            show_labels: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
