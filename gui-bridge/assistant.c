/* A stack of steps, with Back and Next below it. */
#include "gui-bridge/assistant.h"

#include "gui-bridge/identity.h"
#include "gui-bridge/outcome.h"
#include "gui-bridge/panels.h"
#include "gui-bridge/setup_forms.h"
#include "gui-bridge/ui.h"
#include "gui-bridge/words.h"

enum {
    SIDE_PIXELS = 70
};

enum step {
    STEP_WELCOME,
    STEP_ABOUT,
    STEP_FOLDERS,
    STEP_PAIRING,
    STEP_KIT,
    STEP_RECOVER,
    STEP_COUNT
};

struct assistant {
    struct client *client;
    struct assistant_events events;
    void *data;
    GtkWidget *stack, *footer, *count, *back, *next, *outcome;
    GtkWidget *pages[STEP_COUNT], *init_form, *recover_form;
    enum step step;
    bool is_waiting, is_kit_proven;
};

static void refresh_footer(const struct assistant *assistant)
{
    enum step step = assistant->step;
    g_autofree char *count = g_strdup_printf(_("Step %d of %d"), step, STEP_KIT);
    const char *next = step == STEP_KIT ? _("_Finish") : _("_Next");

    gtk_widget_set_visible(assistant->footer, step != STEP_WELCOME);
    gtk_label_set_text(GTK_LABEL(assistant->count), step == STEP_RECOVER ? "" : count);
    /* The home has been made by then, and is not made twice. */
    gtk_widget_set_sensitive(assistant->back, step != STEP_FOLDERS && !assistant->is_waiting);
    gtk_button_set_label(GTK_BUTTON(assistant->next), step == STEP_RECOVER ? _("_Recover") : next);
    gtk_widget_set_sensitive(assistant->next, !assistant->is_waiting &&
                                                  (step != STEP_KIT || assistant->is_kit_proven));
}

static void go_to(struct assistant *assistant, enum step step)
{
    assistant->step = step;
    assistant->is_kit_proven = false; /* Going back may add a partner. */
    outcome_clear(assistant->outcome);
    refresh_footer(assistant);
    gtk_stack_set_visible_child(GTK_STACK(assistant->stack), assistant->pages[step]);
    gtk_widget_grab_default(assistant->next);
    ui_focus_first(assistant->pages[step]);
    if (step == STEP_PAIRING)
        assistant->events.reached_pairing(assistant->data);
}

static void finish(struct assistant *assistant, const char *page, const json_t *warnings)
{
    go_to(assistant, STEP_WELCOME);
    assistant->events.finished(assistant->data, page, warnings);
}

static void on_set_up(void *data, const struct reply *reply)
{
    struct assistant *assistant = data;
    bool recovers = assistant->step == STEP_RECOVER;

    assistant->is_waiting = false;
    if (outcome_failed(assistant->outcome, reply,
                       recovers ? _("Recovery did not work.") : _("Kith could not be set up.")))
        refresh_footer(assistant);
    else if (recovers)
        finish(assistant, "restore", reply->warnings);
    else
        go_to(assistant, STEP_FOLDERS);
}

static void set_up(struct assistant *assistant, const char *method, json_t *params,
                   const char *news)
{
    assistant->is_waiting = true;
    outcome_busy(assistant->outcome, news);
    refresh_footer(assistant);
    client_call(assistant->client, method, params, on_set_up, assistant);
}

static void on_next(struct assistant *assistant)
{
    if (assistant->step == STEP_ABOUT)
        set_up(assistant, "init", setup_init_params(assistant->init_form), _("Making your key…"));
    else if (assistant->step == STEP_RECOVER)
        set_up(assistant, "recover", setup_recover_params(assistant->recover_form),
               _("Calling your partners…"));
    else if (assistant->step == STEP_KIT)
        finish(assistant, "overview", NULL);
    else
        go_to(assistant, assistant->step + 1);
}

static void on_back(struct assistant *assistant)
{
    go_to(assistant, assistant->step == STEP_RECOVER ? STEP_WELCOME : assistant->step - 1);
}

static void on_recover(struct assistant *assistant)
{
    go_to(assistant, STEP_RECOVER);
}

static void on_kit_proven(void *data)
{
    struct assistant *assistant = data;

    assistant->is_kit_proven = true;
    refresh_footer(assistant);
    gtk_widget_grab_focus(assistant->next);
}

static GtkWidget *build_welcome(struct assistant *assistant)
{
    GtkWidget *begin = ui_button(_("_Set up Kith"), G_CALLBACK(on_next), assistant);
    GtkWidget *recover = ui_button(_("_Recover this computer"), G_CALLBACK(on_recover), assistant);

    return ui_splash(APPLICATION_ID, _("Welcome to Kith"),
                     ui_text(_("Kith keeps your backup on your friends’ computers, and theirs on "
                               "yours. Nobody can read anyone else’s files."),
                             NULL),
                     ui_row(UI_GAP, ui_styled(begin, "suggested-action"), recover, NULL));
}

static void add_step(struct assistant *assistant, enum step step, const char *title,
                     const char *lead, GtkWidget *body)
{
    GtkWidget *column = ui_titled(title, lead, body);

    g_object_set(column, "margin-start", SIDE_PIXELS, "margin-end", SIDE_PIXELS, NULL);
    assistant->pages[step] = ui_page(column);
    gtk_container_add(GTK_CONTAINER(assistant->stack), assistant->pages[step]);
}

static void add_steps(struct assistant *assistant)
{
    struct client *client = assistant->client;

    assistant->init_form = setup_init_form(client);
    assistant->recover_form = setup_recover_form();
    assistant->pages[STEP_WELCOME] = build_welcome(assistant);
    gtk_container_add(GTK_CONTAINER(assistant->stack), assistant->pages[STEP_WELCOME]);
    add_step(assistant, STEP_ABOUT, _("About you"),
             _("Friends give each other space. Say who you are, and how much you can spare."),
             assistant->init_form);
    add_step(assistant, STEP_FOLDERS, _("What should be backed up?"),
             _("If you only want to lend space to a friend, leave this empty."),
             folders_panel_new(client));
    add_step(
        assistant, STEP_PAIRING, _("Pair with friends"),
        _("Invite a friend, or accept an invitation of theirs. With two or more partners, your "
          "backup survives losing one. You can add more later."),
        ui_column(UI_GAP_LARGE, invite_panel_new(client), partners_panel_new(client), NULL));
    add_step(assistant, STEP_KIT, _("Your recovery kit"),
             _("If this computer is lost, this one page is the only way to get your files back. "
               "Nobody can make you another."),
             kit_panel_new(client, on_kit_proven, assistant));
    add_step(assistant, STEP_RECOVER, _("Recover this computer"),
             _("Your recovery kit leads Kith to your partners, and unlocks your backup."),
             assistant->recover_form);
}

GtkWidget *assistant_new(struct client *client, struct assistant_events events, void *data)
{
    struct assistant *assistant = g_new0(struct assistant, 1);

    *assistant = (struct assistant){.client = client, .events = events, .data = data};
    assistant->stack = ui_shown(gtk_stack_new());
    assistant->count = ui_wide(ui_shown(ui_styled(gtk_label_new(NULL), "kith-quiet")));
    assistant->back = ui_button(_("_Back"), G_CALLBACK(on_back), assistant);
    assistant->next = ui_styled(ui_button("", G_CALLBACK(on_next), assistant), "suggested-action");
    assistant->outcome = outcome_new();
    assistant->footer = ui_styled(
        ui_column(UI_GAP, assistant->outcome,
                  ui_row(UI_GAP, assistant->back, assistant->count, assistant->next, NULL), NULL),
        "kith-footer");
    gtk_widget_set_can_default(assistant->next, TRUE);
    add_steps(assistant);
    refresh_footer(assistant);
    return ui_owning(ui_column(0, assistant->stack, assistant->footer, NULL), assistant, g_free);
}

bool assistant_is_under_way(GtkWidget *assistant)
{
    const struct assistant *parts = ui_owned(assistant);

    return parts->is_waiting || (parts->step >= STEP_FOLDERS && parts->step <= STEP_KIT);
}
