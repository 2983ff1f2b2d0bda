/* QR codes for a terminal and for a page. */
#pragma once

#include "base/bytes.h"

#include <stdio.h>

enum {
    /* What a phone still reads from 6 cm of paper. */
    QR_PAGE_BYTES_MAX = 900
};

/* Draws a code of ours, dark on light whatever the terminal's colours. */
void qr_draw(const char *code, FILE *out);
/* Appends an SVG element for up to QR_PAGE_BYTES_MAX of our codes. */
void qr_add_svg(const char *codes, struct buffer *out);
