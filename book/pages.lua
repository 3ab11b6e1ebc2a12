-- Makes a notebook into a page: obeys nbdev's directives, and drops what only the tests read.

-- Quarto gives a cell its directives as attributes. `exports` shows its source; these do not.
local HIDDEN = { "default_exp", "export", "hide" }

local function drop_hidden_cell(cell)
  for _, directive in ipairs(HIDDEN) do
    if cell.attributes[directive] then
      return {}
    end
  end
end

local function drop_test_marks(code)
  code.text = code.text:gsub(" *# NBVAL_[%u_]+\n?", "")
  return code
end

-- Pandoc would take the widths from the dashes under the headings, and make them all equal.
local function fit_columns_to_contents(grid)
  for i, column in ipairs(grid.colspecs) do
    grid.colspecs[i] = { column[1] }
  end
  return grid
end

local function has_figure(cell)
  local found = false
  cell:walk({ Image = function() found = true end })
  return found
end

-- The paragraph in italics that follows a figure is its caption.
local function mark_captions(blocks)
  for i = 2, #blocks do
    local block, before = blocks[i], blocks[i - 1]
    if block.t == "Para" and block.content[1].t == "Emph" and has_figure(before) then
      blocks[i] = pandoc.Div(block, { class = "caption" })
    end
  end
  return blocks
end

-- The quotation under the title is the subtitle.
local function lift_subtitle(page)
  local first = page.blocks[1]
  if first and first.t == "BlockQuote" then
    page.meta.subtitle = pandoc.utils.blocks_to_inlines(page.blocks:remove(1).content)
  end
  return page
end

return {
  { Div = drop_hidden_cell, CodeBlock = drop_test_marks, Table = fit_columns_to_contents },
  { Blocks = mark_captions, Pandoc = lift_subtitle },
}
