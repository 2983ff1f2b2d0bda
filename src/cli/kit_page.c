/* The page's words, its layout, and which partners there is room for. Square brackets mark the
 * codes, so nothing else on it may have any. */
#include "src/cli/kit_page.h"

#include "base/units.h"
#include "src/cli/qr.h"
#include "store/disk/kit.h"

#include <stdlib.h>
#include <string.h>

enum {
    KEY_COLUMNS = 41
};

/* How the partners are set: a class of the style sheet, and how much fits on Letter with it. */
struct type_size {
    const char *class;
    size_t columns, lines;
};

static const struct type_size roomy = {"roomy", 86, 18}, dense = {"dense", 108, 27};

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
    "header { border-bottom: 0.5mm solid; margin-bottom: 2.5mm }\n"
    "header p, .partner p { white-space: nowrap; overflow: hidden; text-overflow: ellipsis }\n"
    "figure { float: right; width: 64mm; margin: -2mm 0 0 3mm; text-align: center; font-size: 8pt "
    "}\n"
    "svg { display: block }\n"
    ".key { display: flow-root; border: 0.5mm solid; padding: 2mm 3mm }\n"
    ".key code { font-size: 12pt; line-height: 1.4; font-weight: bold }\n"
    ".steps { clear: both }\n"
    ".aside { font-size: 9pt }\n"
    ".partner { break-inside: avoid }\n"
    ".partner p { margin: 0 }\n"
    ".partner code { display: block; font-size: 0.96em; line-height: inherit }\n"
    ".phone { float: right; width: 52mm; margin-left: 2mm; height: 0.95em; border-bottom: 0.2mm "
    "solid }\n"
    ".roomy .partner { margin-top: 2.5mm; font-size: 10pt; line-height: 4.4mm }\n"
    ".dense .partner { margin-top: 0.8mm; font-size: 8pt; line-height: 3.2mm }\n"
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
    "The more, the better.\n"
    "<li>Install <b>Kith</b> on a computer with Linux. Any of those friends can help: they use it "
    "too.\n"
    "<li>Scan the square code with a phone, and copy its text to that computer. Or type the secret "
    "key and one partner&rsquo;s code, each with its square brackets. Capitals do not matter, and "
    "Kith points out a slip.\n"
    "<li>Open Kith, choose <b>Recover this computer</b>, give it that text, and press "
    "<b>Recover</b>.\n"
    "<li>Choose <b>Restore</b>, the newest backup, and a folder to put it in. It may take hours.\n"
    "</ol>\n"
    "<p class=\"aside\"><b>In a terminal</b>, save the text as kit.txt, and in place of steps 4 "
    "and 5 run:<br>\n"
    "<code>kith recover --kit kit.txt &amp;&amp; kith restore latest --target restored</code></p>\n"
    "<p class=\"aside\"><b>If nobody can be reached</b>, ask a friend for the line that <code>kith "
    "contact</code> "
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

/* If there is room for it, and without its dashes, which carry no meaning. */
static void pack_code(struct buffer *packed, const struct buffer *code)
{
    if (packed->size + code->size + 2 > QR_PAGE_BYTES_MAX)
        return;
    buffer_u8(packed, '[');
    for (size_t i = 0; i < code->size; i++)
        if (code->data[i] != '-')
            buffer_u8(packed, code->data[i]);
    buffer_u8(packed, ']');
}

/* An upper bound for a partner's heading and code, whose lines end with a whole group. */
static size_t lines_for(const struct buffer *code, const struct type_size *size)
{
    return 2 + (code->size + 1) / (size->columns - 6);
}

static const struct type_size *type_size_for(const struct roster *roster)
{
    size_t lines = 0;

    for (size_t i = 0; i < roster->count; i++) {
        struct buffer code = {0};

        contact_encode(&roster->members[i].card, &code);
        lines += lines_for(&code, &roomy);
        buffer_free(&code);
    }
    return lines <= roomy.lines ? &roomy : &dense;
}

static void add_heading(struct buffer *page, const struct card *card)
{
    static const char *const kinds[] = {
        [PARTNER_PEER] = "a friend&rsquo;s computer",
        [PARTNER_FOLDER] = "a disk or folder",
        [PARTNER_BUCKET] = "online storage (it needs its credentials)",
    };

    if (card->kind == PARTNER_PEER) /* To fill in by hand: a relative may not know them. */
        buffer_add_text(page, "<span class=\"phone\">Phone:</span>");
    buffer_add_text(page, "<p><b><bdi>");
    add_escaped(page, card->name);
    buffer_printf(page, "</bdi></b>, %s at ", kinds[card->kind]);
    add_escaped(page, card->routes.items[0]);
    buffer_add_text(page, "</p>\n");
}

/* Those for which the paper has no room are in the file all the same. */
static void add_partners(struct buffer *page, const struct roster *roster)
{
    const struct type_size *size = type_size_for(roster);
    size_t lines = 0, unprinted = 0;

    buffer_printf(page, "<section class=\"%s\"><h2>Partners</h2>\n", size->class);
    for (size_t i = 0; i < roster->count; i++) {
        struct buffer code = {0};

        contact_encode(&roster->members[i].card, &code);

        bool fits = lines + lines_for(&code, size) <= size->lines;

        lines += fits ? lines_for(&code, size) : 0;
        unprinted += !fits;
        buffer_printf(page, "<div class=\"partner%s\">", fits ? "" : " unprinted");
        add_heading(page, &roster->members[i].card);
        add_code(page, &code, size->columns);
        buffer_add_text(page, "</div>\n");
        buffer_free(&code);
    }
    if (!roster->count)
        buffer_add_text(page, "<p>None yet. Print this page again after pairing.</p>\n");
    if (unprinted)
        buffer_printf(page,
                      "<div class=\"partner\"><b>On paper there is no room for %zu more. Any "
                      "partner that answers leads to all the others.</b></div>\n",
                      unprinted);
    buffer_add_text(page, "</section>\n");
}

static void add_figure(struct buffer *page, const struct buffer *key, const struct roster *roster)
{
    struct buffer packed = {0};

    buffer_reserve(&packed, QR_PAGE_BYTES_MAX + 1);
    pack_code(&packed, key);
    for (size_t i = 0; i < roster->count; i++) {
        struct buffer code = {0};

        contact_encode(&roster->members[i].card, &code);
        pack_code(&packed, &code);
        buffer_free(&code);
    }
    buffer_add_text(page, "<figure>");
    qr_add_svg(buffer_text(&packed), page);
    buffer_add_text(
        page, "<figcaption>The secret key, and partners to start from</figcaption></figure>\n");
    buffer_wipe(&packed);
}

/* Peers go first, since they are the likeliest to outlast the house. */
static int by_kind_and_name(const void *a, const void *b)
{
    const struct card *first = &((const struct member *)a)->card;
    const struct card *second = &((const struct member *)b)->card;

    return first->kind != second->kind ? (int)first->kind - (int)second->kind
                                       : strverscmp(first->name, second->name);
}

void kit_page_print(const struct home *home, struct buffer *page)
{
    struct buffer key = {0};
    struct kit kit = {0};

    kit_of_home(home, &kit);
    master_key_encode(&kit.master, &key);
    if (kit.roster.count)
        qsort(kit.roster.members, kit.roster.count, sizeof *kit.roster.members, by_kind_and_name);
    buffer_reserve(page, KIT_BYTES_MAX); /* So that growing leaves no copy of the key behind. */
    buffer_printf(
        page, "%s<header><h1>Kith recovery kit</h1>\n<p>Made on %.10s for the computer <b><bdi>",
        head, units_local_time(env_wall_ms(home->env)).text);
    add_escaped(page, home->settings.name);
    buffer_add_text(page, "</bdi></b></p></header>\n");
    add_figure(page, &key, &kit.roster);
    buffer_printf(page, "%s<h2>Secret key</h2>\n<p class=\"key\">", purpose);
    add_code(page, &key, KEY_COLUMNS);
    buffer_printf(page, "</p>\n%s", steps);
    add_partners(page, &kit.roster);
    buffer_add_text(page, "</html>\n");
    buffer_wipe(&key);
    kit_free(&kit);
}
