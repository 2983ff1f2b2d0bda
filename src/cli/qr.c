/* libqrencode's modules as text, two rows to a line, and as SVG. */
#include "src/cli/qr.h"

#include "base/crypto.h"
#include "base/memory.h"

#include <ctype.h>
#include <qrencode.h>
#include <stdbool.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum {
    QUIET_ZONE = 4
};

static bool is_dark(const QRcode *qr, int x, int y)
{
    return x >= 0 && y >= 0 && x < qr->width && y < qr->width && qr->data[y * qr->width + x] & 1;
}

static QRcode *encode(const char *codes, QRecLevel level)
{
    char *capitals = memory_string(codes);

    for (char *at = capitals; *at; at++) /* They take fewer modules. */
        *at = (char)toupper((unsigned char)*at);

    QRcode *qr = QRcode_encodeString(capitals, 0, level, QR_MODE_8, 1);

    crypto_wipe(capitals, strlen(capitals));
    free(capitals);
    return qr;
}

void qr_draw(const char *code, FILE *out)
{
    static const char *const cells[] = {" ", "\u2580", "\u2584", "\u2588"};
    bool colours = isatty(fileno(out));
    QRcode *qr = encode(code, QR_ECLEVEL_L);

    for (int y = -QUIET_ZONE; qr && y < qr->width + QUIET_ZONE; y += 2) {
        fputs(colours ? "\033[30;107m" : "", out);
        for (int x = -QUIET_ZONE; x < qr->width + QUIET_ZONE; x++)
            fputs(cells[is_dark(qr, x, y) + 2 * is_dark(qr, x, y + 1)], out);
        fputs(colours ? "\033[0m\n" : "\n", out);
    }
    QRcode_free(qr);
}

/* One path, with a rectangle for each run of dark modules, so that no seams show between them. */
void qr_add_svg(const char *codes, struct buffer *out)
{
    QRcode *qr = encode(codes, QR_ECLEVEL_M);

    if (!qr)
        memory_exhausted();

    int side = qr->width + 2 * QUIET_ZONE;

    buffer_printf(out,
                  "<svg role=\"img\" aria-label=\"QR code\" viewBox=\"%d %d %d %d\" "
                  "shape-rendering=\"crispEdges\"><path d=\"",
                  -QUIET_ZONE, -QUIET_ZONE, side, side);
    for (int y = 0; y < qr->width; y++)
        for (int x = 0, run = 0; x <= qr->width; x++) {
            if (run && !is_dark(qr, x, y))
                buffer_printf(out, "M%d %dh%dv1h-%dz", x - run, y, run, run);
            run = is_dark(qr, x, y) ? run + 1 : 0;
        }
    buffer_add_text(out, "\"/></svg>\n");
    QRcode_free(qr);
}
