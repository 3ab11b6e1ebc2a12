// A chapter starts a page, and 100 columns of code fit on a line.
#show heading.where(level: 1, outlined: true): it => pagebreak(weak: true) + it
#show raw.where(block: true): set text(size: 7.4pt)
#show outline: set text(size: 9pt)
#show table: set text(size: 8.5pt)
#show table: set par(justify: false)
#show figure: set block(breakable: true)
