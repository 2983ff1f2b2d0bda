/* The recovery kit as one page to print, on A4 or Letter. kit_parse() reads it like the text. */
#pragma once

#include "store/disk/home.h"

/* A whole HTML document, which loads nothing and runs nothing. Wipe `page` after use. */
void kit_page_print(const struct home *home, struct buffer *page);
