"""Reports: one content, written as HTML, LaTeX or Markdown; and the results as CSV."""
