/* Two rows of modules to a line of text. */
#include "src/cli/qr.h"

#include "base/memory.h"

#include <ctype.h>
#include <qrencode.h>
#include <stdbool.h>
#include <stdlib.h>
#include <unistd.h>

enum {
    QUIET_ZONE = 4
};

static bool is_dark(const QRcode *qr, int x, int y)
{
    return x >= 0 && y >= 0 && x < qr->width && y < qr->width && qr->data[y * qr->width + x] & 1;
}

void qr_draw(const char *code, FILE *out)
{
    static const char *const cells[] = {" ", "\u2580", "\u2584", "\u2588"};
    bool colours = isatty(fileno(out));
    char *capitals = memory_string(code);

    for (char *at = capitals; *at; at++) /* They take fewer modules. */
        *at = (char)toupper((unsigned char)*at);

    QRcode *qr = QRcode_encodeString(capitals, 0, QR_ECLEVEL_L, QR_MODE_8, 1);

    for (int y = -QUIET_ZONE; qr && y < qr->width + QUIET_ZONE; y += 2) {
        fputs(colours ? "\033[30;107m" : "", out);
        for (int x = -QUIET_ZONE; x < qr->width + QUIET_ZONE; x++)
            fputs(cells[is_dark(qr, x, y) + 2 * is_dark(qr, x, y + 1)], out);
        fputs(colours ? "\033[0m\n" : "\n", out);
    }
    QRcode_free(qr);
    free(capitals);
}
