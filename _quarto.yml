project:
  type: website
  output-dir: _docs
  render:
    - nbs/index.ipynb
    - nbs/*/*.ipynb

execute:
  enabled: false # the stored outputs are the tested ones

format:
  html:
    theme: cosmo
    toc: true

website:
  title: ploop
  page-navigation: true
  sidebar:
    style: floating
    search: true
    contents:
      - nbs/index.ipynb
      - section: Guide
        contents:
          - nbs/guide/01_first_analysis.ipynb
          - nbs/guide/02_your_data.ipynb
          - nbs/guide/03_files_and_command_line.ipynb
          - nbs/guide/04_choosing_a_learner.ipynb
          - nbs/guide/05_reporting.ipynb
          - nbs/guide/06_coming_from_drct.ipynb
          - nbs/guide/07_long_runs.ipynb
          - nbs/guide/08_limits.ipynb
          - nbs/guide/09_api.ipynb
      - section: Method
        contents:
          - nbs/method/01_estimator.ipynb
          - nbs/method/02_variance.ipynb
          - nbs/method/03_learners.ipynb
          - nbs/method/04_refitting.ipynb
          - nbs/method/05_downdating.ipynb
          - nbs/method/06_least_squares.ipynb
          - nbs/method/07_forest.ipynb
          - nbs/method/08_trees.ipynb
          - nbs/method/09_tradeoff.ipynb
          - nbs/method/10_interpolation.ipynb
          - nbs/method/11_ridge.ipynb
          - nbs/method/12_auto.ipynb
          - nbs/method/13_assembly.ipynb
          - nbs/method/14_covariance.ipynb
          - nbs/method/15_designs.ipynb
          - nbs/method/16_comparators.ipynb
          - nbs/method/17_estimate.ipynb
          - nbs/method/18_randomization.ipynb
          - nbs/method/19_batches.ipynb
      - section: Studies
        contents:
          - nbs/studies/01_simulation.ipynb
          - nbs/studies/02_table1.ipynb
          - nbs/studies/03_schools.ipynb
          - nbs/studies/04_retinopathy.ipynb
          - nbs/studies/05_default.ipynb
          - nbs/studies/06_designs.ipynb
          - nbs/studies/07_speed.ipynb
      - section: Toolkit
        contents:
          - nbs/toolkit/01_errors.ipynb
          - nbs/toolkit/02_units.ipynb
          - nbs/toolkit/03_columns.ipynb
          - nbs/toolkit/04_treatment.ipynb
          - nbs/toolkit/05_covariates.ipynb
          - nbs/toolkit/06_sets.ipynb
          - nbs/toolkit/07_roster.ipynb
          - nbs/toolkit/08_experiment.ipynb
          - nbs/toolkit/09_files.ipynb
          - nbs/toolkit/10_text.ipynb
          - nbs/toolkit/11_layout.ipynb
          - nbs/toolkit/12_cells.ipynb
          - nbs/toolkit/13_parallel.ipynb
          - nbs/toolkit/14_options.ipynb
          - nbs/toolkit/15_result.ipynb
          - nbs/toolkit/16_plots.ipynb
          - nbs/toolkit/17_datasets.ipynb
          - nbs/toolkit/18_command.ipynb
