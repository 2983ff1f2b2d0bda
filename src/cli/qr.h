/* QR codes for a terminal. */
#pragma once

#include <stdio.h>

/* Draws a code of ours, dark on light whatever the terminal's colours. */
void qr_draw(const char *code, FILE *out);
