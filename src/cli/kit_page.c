/* The page's words, its layout, and which partners there is room for. Square brackets mark the
 * codes, so nothing else on it may have any. */
#include "src/cli/kit_page.h"

#include "base/memory.h"
#include "base/units.h"
#include "src/cli/qr.h"
#include "store/disk/kit.h"

#include <string.h>

/* One partner that answers leads to all the others, so those without room are not printed. */
enum {
    PARTNER_LINES_MAX = 28,
    CODE_COLUMNS = 108,
    KEY_COLUMNS = 41,
};

static const char head[] =
    "<!DOCTYPE html>\n"
    "<html lang=\"en\">\n"
    "<meta charset=\"utf-8\">\n"
    "<meta name=\"viewport\" content=\"width=device-width\">\n"
    "<meta http-equiv=\"Content-Security-Policy\" "
    "content=\"default-src 'none'; style-src 'unsafe-inline'\">\n"
    "<title>Kith recovery kit</title>\n"
    "<style>\n"
    "@page { margin: 12mm }\n"
    "body { max-width: 184mm; margin: 0 auto; color: #000; background: #fff;\n"
    "  font: 10pt/1.3 'Liberation Sans', Arial, sans-serif }\n"
    "h1 { font-size: 19pt; margin: 0 }\n"
    "h2 { font-size: 11.5pt; margin: 3mm 0 1mm }\n"
    "p, ol { margin: 0 0 1.5mm }\n"
    "ol { padding-left: 5mm }\n"
    "li { margin-bottom: 0.8mm }\n"
    "code { white-space: pre-line; font: 9pt 'Liberation Mono', 'Courier New', monospace }\n"
    "header { border-bottom: 0.5mm solid; margin-bottom: 2.5mm; overflow-wrap: anywhere }\n"
    "figure { float: right; width: 64mm; margin: 0 0 0 3mm; text-align: center; font-size: 8pt }\n"
    "svg { display: block }\n"
    ".key { display: flow-root; border: 0.5mm solid; padding: 2mm 3mm; margin: 0 0 1.5mm }\n"
    ".key code { font-size: 12pt; line-height: 1.4; font-weight: bold }\n"
    ".steps { clear: both }\n"
    ".partner { margin-top: 1mm; font-size: 8pt; line-height: 3.3mm; break-inside: avoid }\n"
    ".partner p { margin: 0; white-space: nowrap; overflow: hidden; text-overflow: ellipsis }\n"
    ".partner code { display: block; font-size: 7.7pt; line-height: inherit }\n"
    "@media screen { body { padding: 8mm } }\n"
    "@media print { .unprinted { display: none } }\n"
    "</style>\n";

static const char purpose[] =
    "<p>The files on this computer are backed up, encrypted, with the friends and disks listed "
    "below. <b>This page brings them back</b> if the computer is lost, stolen or broken.</p>\n"
    "<p><b>Keep it safe, away from the computer.</b> Whoever has it can read the files. Without "
    "it nobody can: there is no company to ask, and no password to reset.</p>\n";

static const char steps[] =
    "<h2 class=\"steps\">To get the files back</h2>\n"
    "<ol>\n"
    "<li>Ask the friends below to leave their computers on, and plug in any disk that is listed. "
    "Not all are needed.\n"
    "<li>Install <b>Kith</b> on a computer with Linux. Any of those friends can help: they use it "
    "too.\n"
    "<li>Scan the square code with a phone, and copy its text to that computer. Or type the secret "
    "key and one partner&rsquo;s code, each with its square brackets. Capitals do not matter, and "
    "Kith points out a slip.\n"
    "<li>Open Kith, choose <b>Recover this computer</b>, and give it that text.\n"
    "<li>Choose <b>Restore</b>, the newest backup, and a folder to put it in. It may take hours.\n"
    "</ol>\n"
    "<p><b>In a terminal</b>, save the text as kit.txt, and in place of steps 4 and 5 run:<br>\n"
    "<code>kith recover --kit kit.txt &amp;&amp; kith restore latest --target restored</code></p>\n"
    "<p><b>If nobody can be reached</b>, ask a friend for the line that <code>kith contact</code> "
    "prints. Add <code>--from</code> and that line, or the folder where a disk is now, after "
    "<code>kit.txt</code>.</p>\n";

static void add_escaped(struct buffer *page, const char *text)
{
    struct buffer printable = {0};

    text_escape(bytes_of_text(text), &printable);
    for (const char *at = buffer_text(&printable); *at; at++) {
        if (strchr("<>&\"'", *at))
            buffer_printf(page, "&#%d;", *at);
        else /* Not as entities: text that is copied from the page must be a kit too. */
            buffer_add(page, *at == '[' ? "(" : *at == ']' ? ")" : at, 1);
    }
    buffer_free(&printable);
}

/* Not every browser breaks a line at a dash before a digit. */
static void add_code(struct buffer *page, struct buffer *code, size_t columns)
{
    const char *rest = buffer_text(code);

    buffer_add_text(page, "<code>[");
    while (strlen(rest) + 2 > columns) {
        const char *dash = memrchr(rest, '-', columns - 1);

        buffer_printf(page, "%.*s\n", (int)(dash + 1 - rest), rest);
        rest = dash + 1;
    }
    buffer_printf(page, "%s]</code>", rest);
}

/* Without its dashes, which carry no meaning. False if there is no room for it. */
static bool pack_code(struct buffer *packed, struct buffer *code)
{
    size_t before = packed->size;

    buffer_u8(packed, '[');
    for (size_t i = 0; i < code->size; i++)
        if (code->data[i] != '-')
            buffer_u8(packed, code->data[i]);
    buffer_u8(packed, ']');
    if (packed->size > QR_PAGE_BYTES_MAX)
        packed->size = before;
    return packed->size > before;
}

struct listing {
    struct buffer html, packed;
    size_t lines, unprinted;
};

static void list_partner(struct listing *listing, const struct card *card)
{
    struct buffer code = {0};

    contact_encode(card, &code);

    size_t lines = 2 + (code.size + 1) / (CODE_COLUMNS - 6);
    bool fits = listing->lines + lines <= PARTNER_LINES_MAX;

    listing->lines += fits ? lines : 0;
    listing->unprinted += !fits;
    pack_code(&listing->packed, &code);
    buffer_printf(&listing->html, "<div class=\"partner%s\"><p><b><bdi>", fits ? "" : " unprinted");
    add_escaped(&listing->html, card->name);
    buffer_printf(&listing->html, "</bdi></b>, %s at ",
                  card->kind == PARTNER_PEER     ? "a friend&rsquo;s computer"
                  : card->kind == PARTNER_FOLDER ? "a disk or folder"
                                                 : "online storage (it needs its credentials)");
    add_escaped(&listing->html, card->routes.items[0]);
    buffer_add_text(&listing->html, "</p>\n");
    add_code(&listing->html, &code, CODE_COLUMNS);
    buffer_add_text(&listing->html, "</div>\n");
    buffer_free(&code);
}

/* Peers go first, since they are the likeliest to outlast the house. */
static void list_partners(struct listing *listing, const struct roster *roster)
{
    for (enum partner_kind kind = PARTNER_PEER; kind <= PARTNER_KIND_LAST; kind++)
        for (size_t i = 0; i < roster->count; i++)
            if (roster->members[i].card.kind == kind)
                list_partner(listing, &roster->members[i].card);
    if (!roster->count)
        buffer_add_text(&listing->html, "<p>None yet. Print this page again after pairing.</p>\n");
    if (listing->unprinted)
        buffer_printf(&listing->html,
                      "<p class=\"partner\">On paper there is no room for %zu more. Any partner "
                      "that answers leads to all the others.</p>\n",
                      listing->unprinted);
}

void kit_page_print(const struct home *home, struct buffer *page)
{
    struct listing listing = {0};
    struct buffer key = {0};
    struct kit kit = {0};

    kit_of_home(home, &kit);
    master_key_encode(&kit.master, &key);
    buffer_reserve(&listing.packed, 64 * KIB); /* So that growing leaves no copy of the key. */
    pack_code(&listing.packed, &key);
    list_partners(&listing, &kit.roster);

    buffer_reserve(page, 256 * KIB + listing.html.size);
    buffer_printf(page, "%s<header><h1>Kith recovery kit</h1>\n<p>For the computer <b><bdi>", head);
    add_escaped(page, home->settings.name);
    buffer_printf(page, "</bdi></b>, made on %.10s</p></header>\n<figure>",
                  units_local_time(env_wall_ms(home->env)).text);
    qr_add_svg(buffer_text(&listing.packed), page);
    buffer_printf(page,
                  "<figcaption>The secret key, and partners to start from</figcaption>"
                  "</figure>\n%s<h2>Secret key</h2>\n<p class=\"key\">",
                  purpose);
    add_code(page, &key, KEY_COLUMNS);
    buffer_printf(page, "</p>\n%s<h2>Partners</h2>\n%s</html>\n", steps,
                  buffer_text(&listing.html));

    buffer_wipe(&key);
    buffer_wipe(&listing.packed);
    buffer_free(&listing.html);
    kit_free(&kit);
}
