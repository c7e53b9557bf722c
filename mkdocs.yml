site_name: distsearch
site_description: Designs for event-related fMRI that stay precise whatever the shape of the response
strict: true
use_directory_urls: false
hooks: [manual/site_hooks.py]
not_in_nav: /jobs/

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.footer, navigation.tabs, search.highlight]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true }

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

nav:
  - Home: index.md
  - Tutorials:
      - tutorial.md
      - tutorial-paper.md
  - How-to:
      - install.md
      - questions.md
      - Describe a study:
          - tasks.md
          - trials.md
          - stimuli.md
          - job-file.md
          - noise.md
      - Make and use designs:
          - plan.md
          - cohort.md
          - report.md
          - score.md
          - export.md
          - presenting.md
      - Work at scale:
          - cluster.md
          - cache.md
          - analysis.md
          - python.md
          - engine.md
      - upgrading.md
  - Reference:
      - reference/commands.md
      - reference/job-keys.md
      - reference/summary.md
      - reference/python.md
      - results.md
      - timing-files.md
      - glossary.md
  - Methods:
      - drawing.md
      - predictability.md
      - glm.md
      - method.md
      - bound.md
      - paper.md
      - benchmarks.md
      - architecture.md
