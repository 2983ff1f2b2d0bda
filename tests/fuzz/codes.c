/* What people paste and type: codes, what is inside them, and the kit. */
#include "tests/fuzz/fuzz.h"

#include "proto/code.h"
#include "store/disk/kit.h"

static bool feed_code(struct rig *rig, struct bytes input, struct buffer *again)
{
    struct buffer payload = {0};
    char *text = text_of(input);
    bool accepted = code_decode("key", text, &payload) == ST_OK;

    (void)rig;
    if (accepted)
        code_encode("key", buffer_bytes(&payload), again);
    buffer_free(&payload);
    free(text);
    return accepted;
}

static void sow_code(struct rig *rig, struct seeds *seeds)
{
    struct buffer text = {0};

    (void)rig;
    code_encode("key", LITERAL("short"), &text);
    seed(seeds, &text);
}

/* Decodes a code, and encodes it again. */
typedef bool recoder(const char *text, struct buffer *again);

static bool feed_payload(const char *kind, recoder *recode, struct bytes input,
                         struct buffer *again)
{
    struct buffer text = {0}, recoded = {0};

    code_encode(kind, input, &text);

    bool accepted = recode(buffer_text(&text), &recoded);

    if (accepted)
        assert_ok(code_decode(kind, buffer_text(&recoded), again));
    buffer_free(&text);
    buffer_free(&recoded);
    return accepted;
}

static void seed_payload(struct seeds *seeds, const char *kind, struct buffer *text)
{
    struct buffer payload = {0};

    assert_ok(code_decode(kind, buffer_text(text), &payload));
    seed(seeds, &payload);
    buffer_free(text);
}

static bool recode_key(const char *text, struct buffer *again)
{
    struct secret_key master;

    if (master_key_decode(text, &master) != ST_OK)
        return false;
    master_key_encode(&master, again);
    return true;
}

static bool feed_key(struct rig *rig, struct bytes input, struct buffer *again)
{
    (void)rig;
    return feed_payload("key", recode_key, input, again);
}

static void sow_key(struct rig *rig, struct seeds *seeds)
{
    struct buffer text = {0};

    master_key_encode(&rig->world->home->master, &text);
    seed_payload(seeds, "key", &text);
}

static bool recode_contact(const char *text, struct buffer *again)
{
    struct card card = {0};
    bool accepted = contact_decode(text, &card) == ST_OK;

    if (accepted)
        contact_encode(&card, again);
    card_free(&card);
    return accepted;
}

static bool feed_contact(struct rig *rig, struct bytes input, struct buffer *again)
{
    (void)rig;
    return feed_payload("contact", recode_contact, input, again);
}

static void sow_contacts(struct rig *rig, struct seeds *seeds)
{
    for (enum partner_kind kind = PARTNER_PEER; kind <= PARTNER_KIND_LAST; kind++) {
        struct card card = sample_card(rig, kind);
        struct buffer text = {0};

        contact_encode(&card, &text);
        seed_payload(seeds, "contact", &text);
        card_free(&card);
    }
}

static bool recode_invitation(const char *text, struct buffer *again)
{
    struct invitation invitation = {0};
    bool accepted = invitation_decode(text, &invitation) == ST_OK;

    if (accepted)
        invitation_encode(&invitation, again);
    card_free(&invitation.host.card);
    return accepted;
}

static bool feed_invitation(struct rig *rig, struct bytes input, struct buffer *again)
{
    (void)rig;
    return feed_payload("invite", recode_invitation, input, again);
}

static void sow_invitation(struct rig *rig, struct seeds *seeds)
{
    struct invitation invitation = {{sample_card(rig, PARTNER_PEER), {MIB, DAY_MS}}, 99, "secret"};
    struct buffer text = {0};

    invitation_encode(&invitation, &text);
    seed_payload(seeds, "invite", &text);
    card_free(&invitation.host.card);
}

/* However it was spoilt, a kit never yields another key. */
static bool feed_kit(struct rig *rig, struct bytes input, struct buffer *again)
{
    struct kit kit = {0};
    char *text = text_of(input);
    bool accepted = kit_parse(text, &kit) == ST_OK;

    (void)again;
    assert_true(kit_verify(rig->world->home, text) == ST_OK || !accepted || !strchr(text, '['));
    if (accepted)
        assert_memory_equal(&kit.master, &rig->world->home->master, sizeof kit.master);
    kit_free(&kit);
    free(text);
    return accepted;
}

static void sow_kits(struct rig *rig, struct seeds *seeds)
{
    struct buffer text = {0};

    kit_print(rig->world->home, &text);
    seed(seeds, &text);
    master_key_encode(&rig->world->home->master, &text);
    seed(seeds, &text);
}

static const struct decoder payloads[] = {
    {"key", feed_key, sow_key},
    {"contact", feed_contact, sow_contacts},
    {"invitation", feed_invitation, sow_invitation},
};

/* These are apart because locating a slip is slow, and nearly every input has one. */
static const struct decoder texts[] = {
    {"code", feed_code, sow_code},
    {"kit", feed_kit, sow_kits},
};

const struct target codes_target = {"codes", payloads, COUNT_OF(payloads), NULL, 0};
const struct target kit_target = {"kit", texts, COUNT_OF(texts), NULL, 0};
