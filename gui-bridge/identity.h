/* The names by which the desktop knows this program, and where its files are installed. */
#pragma once

#define APPLICATION_ID "org.kith.Kith"
#define TEXT_DOMAIN "kith-tray"
#define ICON_FOLDER DATA_FOLDER "/icons"
#define LOCALE_FOLDER DATA_FOLDER "/locale"
