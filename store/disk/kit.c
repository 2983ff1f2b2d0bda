/* Printing and reading the recovery kit. */
#include "store/disk/kit.h"

#include "base/file.h"
#include "base/memory.h"
#include "base/units.h"
#include "proto/code.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

#define DRAFT_FILE "kit-draft"
#define TITLE "KITH RECOVERY KIT"

enum {
    COLUMNS = 72,
    PROOF_GROUPS = 2,
};

static const char introduction[] =
    "This page brings your backup back when the computer is gone. Whoever has\n"
    "it can read the backup, and without it nobody can. Print it, and keep it\n"
    "somewhere other than the computer.\n"
    "\n"
    "To recover, install Kith on any computer and save this page as kit.txt.\n"
    "If you must type it, the codes with their square brackets are enough: the\n"
    "key, and one partner that is switched on. Then open Kith and choose\n"
    "\"Recover this computer\", or run:\n"
    "\n"
    "    kith recover --kit kit.txt\n"
    "    kith restore latest --target restored\n"
    "\n"
    "If no partner can be reached, ask one to run `kith contact`, and add\n"
    "--from and that line to the first command. For a disk, add --from and\n"
    "the folder where it is now.\n";

void kit_free(struct kit *kit)
{
    roster_free(&kit->roster);
    crypto_wipe(&kit->master, sizeof kit->master);
}

static bool belongs_in_kit(const struct member *member)
{
    return member->standing == STANDING_ACTIVE && member->card.routes.count > 0;
}

void kit_add(struct kit *kit, const struct card *card)
{
    if (kit->roster.count < ROSTER_MEMBERS_MAX)
        roster_put(&kit->roster,
                   &(struct member){.card = *card, .we_give.hold_ms = HOLD_DEFAULT_MS});
}

void kit_of_home(const struct home *home, struct kit *out)
{
    out->master = home->master;
    for (size_t i = 0; i < home->roster.count; i++)
        if (belongs_in_kit(&home->roster.members[i]))
            kit_add(out, &home->roster.members[i].card);
}

/* Breaks lines only between groups. */
static void add_code(struct buffer *text, struct buffer *code)
{
    const char *rest = buffer_text(code);

    buffer_add_text(text, "  [");
    while (strlen(rest) > COLUMNS - 4) {
        const char *dash = memrchr(rest, '-', COLUMNS - 3);

        buffer_printf(text, "%.*s\n   ", (int)(dash + 1 - rest), rest);
        rest = dash + 1;
    }
    buffer_add_text(text, rest);
    buffer_add_text(text, "]\n");
    buffer_wipe(code);
}

static void add_partner(struct buffer *text, const struct card *card)
{
    struct buffer code = {0}, where = {0};

    text_escape(bytes_of_text(card->routes.items[0]), &where);
    for (char *bracket = buffer_text(&where); (bracket = strpbrk(bracket, "[]"));)
        *bracket = *bracket == '[' ? '(' : ')';
    buffer_printf(text, "\nPartner %s, a %s at %s\n", card->name, partner_kind_name(card->kind),
                  buffer_text(&where));
    contact_encode(card, &code);
    add_code(text, &code);
    buffer_free(&where);
}

void kit_print(const struct home *home, struct buffer *text)
{
    struct buffer code = {0};

    buffer_reserve(text, 64 * KIB); /* So that growing leaves no copy of the key behind. */
    buffer_printf(text, TITLE " for %s, %.10s\n\n%s\nSecret key\n", home->settings.name,
                  units_local_time(env_wall_ms(home->env)).text, introduction);
    master_key_encode(&home->master, &code);
    add_code(text, &code);
    for (size_t i = 0; i < home->roster.count; i++)
        if (belongs_in_kit(&home->roster.members[i]))
            add_partner(text, &home->roster.members[i].card);
}

static enum status parse_code(const char *code, struct kit *kit, bool *has_key)
{
    struct card card = {0};
    struct secret_key master;
    enum status st;

    if (!code_is_kind("contact", code)) {
        st = master_key_decode(code, &master);
        if (st == ST_OK && *has_key && memcmp(&master, &kit->master, sizeof master) != 0)
            st = fail(ST_USAGE, "this is a second, different key; keep one kit in the file");
        if (st == ST_OK)
            kit->master = master;
        *has_key = true;
        crypto_wipe(&master, sizeof master);
        return st;
    }
    st = contact_decode(code, &card);
    if (st == ST_OK)
        kit_add(kit, &card);
    card_free(&card);
    return st == ST_OK ? st : fail_within(st, "a partner's code (which you may also leave out)");
}

static unsigned line_of(const char *text, const char *place)
{
    unsigned line = 1;

    for (; text < place; text++)
        line += *text == '\n';
    return line;
}

/* Mail adds brackets of its own, such as "[External]". A code whose prefix is mistyped still has
 * many groups of five symbols. */
static bool looks_like_code(const char *text)
{
    size_t groups = 0;

    for (const char *dash = text; (dash = strchr(dash, '-')); dash++)
        groups += strcspn(dash + 1, "-") == 5;
    return groups >= 8 || code_is_kind("key", text) || code_is_kind("contact", text);
}

enum status kit_parse(const char *text, struct kit *out)
{
    enum status st = ST_OK;
    bool has_key = false;

    if (!strchr(text, '[') && code_is_kind("key", text) && !code_is_kind("contact", text))
        return parse_code(text, out, &has_key);
    for (const char *open = text; st == ST_OK && (open = strchr(open, '[')); open++) {
        size_t size = strcspn(open + 1, "[]");
        char *code = memory_substring(open + 1, size);

        if (looks_like_code(code) && (st = parse_code(code, out, &has_key)) != ST_OK)
            status_prefix("the kit, line %u%s", line_of(text, open),
                          open[size + 1] == ']' ? "" : " (its closing bracket is missing)");
        crypto_wipe(code, size);
        free(code);
    }
    if (st == ST_OK && !has_key)
        st = fail(ST_USAGE, "this is no kit, or it is mistyped: it has no secret key, which looks "
                            "like [kith-key-...], square brackets included");
    return st;
}

/* One word for each way to reach the partner. */
static void add_leads(const struct card *card, struct strings *leads)
{
    for (size_t i = 0; i < card->routes.count; i++) {
        uint64_t sum =
            checksum_of(bytes_of_text(card->routes.items[i]), load_be(card->key.bytes, 8));
        char digits[2 * sizeof sum + 1];

        strings_add(leads, bytes_to_hex(bytes_at(&sum, sizeof sum), digits));
    }
}

static enum status store_leads(const struct home *home, const char *file,
                               const struct roster *named)
{
    struct strings leads = {0};
    struct buffer text = {0};

    for (size_t i = 0; i < named->count; i++)
        if (belongs_in_kit(&named->members[i]))
            add_leads(&named->members[i].card, &leads);
    strings_join(&leads, "\n", &text);

    enum status st = file_replace(home->env, home->dir, file, buffer_bytes(&text), FILE_CACHED);

    strings_free(&leads);
    buffer_free(&text);
    return st;
}

enum status kit_remember(const struct home *home, const struct roster *named)
{
    enum status st = store_leads(home, KIT_PARTNERS_FILE, named);

    return st == ST_OK ? file_remove(home->env, home->dir, DRAFT_FILE) : st;
}

enum status kit_note_draft(const struct home *home)
{
    return store_leads(home, DRAFT_FILE, &home->roster);
}

/* The key is the same on every page, so it vouches for no partner but those of the last one made.
 */
static enum status accept_key(const struct home *home)
{
    if (home->env->renameat(home->env->context, home->dir, DRAFT_FILE, home->dir,
                            KIT_PARTNERS_FILE) == 0)
        return ST_OK;
    if (errno != ENOENT)
        return fail_errno("cannot rename " DRAFT_FILE);
    return kit_standing(home).printed ? ST_OK : kit_remember(home, &(struct roster){0});
}

static enum status verify_ending(const struct home *home, const char *typed)
{
    struct buffer code = {0};

    master_key_encode(&home->master, &code);

    bool matches = code_ends_with(buffer_text(&code), typed, PROOF_GROUPS);

    buffer_wipe(&code);
    return matches ? accept_key(home)
                   : fail(ST_USAGE, "that is neither this home's kit nor the end of its secret "
                                    "key; type at least the key's last two groups");
}

enum status kit_verify(const struct home *home, const char *text)
{
    if (!code_is_kind("contact", text) && !strchr(text, '['))
        return verify_ending(home, text);

    struct kit kit = {0};
    enum status st = kit_parse(text, &kit);

    if (st == ST_OK && memcmp(&kit.master, &home->master, sizeof kit.master) != 0)
        st = fail(ST_USAGE, "that kit has another key: it is for another backup");
    if (st == ST_OK) /* Someone who types the key from the page leaves the partners out. */
        st = kit.roster.count || strcasestr(text, TITLE) ? kit_remember(home, &kit.roster)
                                                         : accept_key(home);
    kit_free(&kit);
    return st;
}

struct kit_standing kit_standing(const struct home *home)
{
    struct buffer text = {0};
    struct kit_standing standing = {
        .printed = file_load(home->dir, KIT_PARTNERS_FILE, KIT_BYTES_MAX, &text) == ST_OK};

    for (size_t i = 0; i < home->roster.count; i++) {
        struct strings leads = {0};
        bool named = false;

        if (!belongs_in_kit(&home->roster.members[i]))
            continue;
        add_leads(&home->roster.members[i].card, &leads);
        for (size_t j = 0; j < leads.count; j++)
            named |= strstr(buffer_text(&text), leads.items[j]) != NULL;
        standing.partners++;
        standing.named += named;
        strings_free(&leads);
    }
    buffer_free(&text);
    return standing;
}
