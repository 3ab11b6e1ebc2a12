# What `make docs` adds to _quarto.yml, since it also makes the PDF.
website:
  sidebar:
    contents:
      - text: The method as a PDF
        href: method.pdf
