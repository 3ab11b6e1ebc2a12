project:
  type: website
  output-dir: _docs
  render:
    - /nbs/index.ipynb
    - /nbs/**/*.ipynb

execute:
  enabled: false # the stored outputs are the tested ones

from: markdown-fancy_lists # as in Jupyter, a line that starts with "a." is no list
filters:
  - book/pages.lua

format:
  html:
    theme: cosmo
    css: book/site.css
    grid:
      sidebar-width: 250px
      body-width: 900px
      margin-width: 200px
    toc: true
    toc-depth: 4 # down to the methods on the API page

website:
  title: ploop
  page-navigation: true
  sidebar:
    style: floating
    search: true
    collapse-level: 1
    contents: # a folder is listed in the order of its file names, under the title of its index
      - text: Overview
        href: nbs/index.ipynb
      - auto: nbs/guide
      - auto: nbs/method
      - auto: nbs/examples
      - auto: nbs/extensions
      - auto: nbs/evidence
      - auto: nbs/reference
      - auto: nbs/internals
