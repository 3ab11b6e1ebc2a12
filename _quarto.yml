project:
  type: website
  output-dir: _docs
  render:
    - nbs/index.ipynb
    - nbs/**/*.ipynb

execute:
  enabled: false # the stored outputs are the tested ones

format:
  html:
    theme: cosmo
    toc: true
    toc-depth: 4 # down to the methods on the API page

website:
  title: ploop
  page-navigation: true
  sidebar:
    style: floating
    search: true
    contents:
      - nbs/index.ipynb
      - section: Guide
        contents: nbs/guide
      - section: Method
        contents: nbs/method
      - section: Examples
        contents: nbs/examples
      - section: Extensions
        contents: nbs/extensions
      - section: Evidence
        contents: nbs/evidence
      - section: Reference
        contents: nbs/reference
      - section: Internals
        contents: nbs/internals
