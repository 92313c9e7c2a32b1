site_name: mrlang
site_description: Mark-recapture studies, from the crew's file to the report
use_directory_urls: false
# Zensical reads this file. `python docs/build.py` fills this folder from docs/, and runs it.
docs_dir: build/manual

validation:
  invalid_links: true
  invalid_link_anchors: true

theme:
  font: false
  features: [navigation.sections, navigation.footer, search.highlight, toc.integrate]

plugins:
  - search:
      # Also split at `_` and `.`, so that "aside" finds `set_aside`.
      separator: '[\s\-_.,()\[\]=]+'

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true }

nav:
  - Start here: index.md
  - Install: about.md
  - assumptions.md
  - terms.md
  - Worked studies:
      - trap-season.md
      - A programme of seasons: smolt-seasons.md
      - A forecast: run-forecast.md
      - river-tags.md
      - carcasses.md
      - Two samples: two-samples.md
      - Tag returns: tag-returns.md
      - closed-population.md
      - animals.md
      - fates.md
      - growth-and-occupancy.md
      - spatial.md
      - genetics.md
      - own-model.md
  - Coming from:
      - BTSPAS: btspas.md
      - MARK: mark.md
      - JAGS: jags.md
      - SPAS: darroch.md
  - Look it up:
      - data.md
      - warnings.md
      - commands.md
      - plan.md
      - r.md
      - python.md
  - Writing a study:
      - language.md
      - Writing observe lines: observe.md
      - examples/README.md
      - reference.md
  - Methods and evidence:
      - Inside smolt_run: smolt-run.md
      - tests-of-fit.md
      - maximum-likelihood.md
      - papers/bonner-schwarz.md
      - papers/mantyniemi-romakkaniemi.md
      - papers/rivot-prevost.md
      - papers/pollock-mann.md
      - papers/wang-lysy-beliveau.md
      - benchmarks.md
      - platforms.md
      - architecture.md
