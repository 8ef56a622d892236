/* The rtgait interlock, for an ATmega328P at 16 MHz (Arduino Uno or Nano).
 *
 * It drives the coil of a normally open relay between the stimulator and the subject. The coil is on only while
 * heartbeats arrive, the stop loop is closed, hold-to-run is pressed and no fault is latched. When heartbeats
 * stall, the coil goes off at once. It comes back by itself only after a stall that was short and rare.
 *
 * All work is done in three interrupts, which never interrupt each other. protocol.py describes the messages.
 */

#include <avr/interrupt.h>
#include <avr/io.h>
#include <avr/sleep.h>
#include <avr/wdt.h>
#include <stdbool.h>
#include <stdint.h>
#include <string.h>
#include <util/crc16.h>

#define VERSION 2

/* Each input has a pull-up and is active when a contact grounds it, so a cut wire reads as the safe case. */
#define ENABLE_PIN _BV(PB0) /* D8: high switches the coil on */
#define STOP_PIN _BV(PD2)   /* D2: the stop button's normally closed contact */
#define HOLD_PIN _BV(PD3)   /* D3: the hold-to-run button, or a wire link */
#define RELAY_PIN _BV(PD4)  /* D4: the relay's normally closed contact */

#define TICKS_PER_MS 2
#define TIMEOUT_TICKS (54 * TICKS_PER_MS)  /* over three frames, and leaves the relay time to open by 60 ms */
#define DEBOUNCE_TICKS (20 * TICKS_PER_MS) /* hold-to-run must be pressed for this long */
#define SETTLE_TICKS (10 * TICKS_PER_MS)   /* from one contact opening until the others have stopped bouncing */
#define FOLLOW_TICKS (50 * TICKS_PER_MS)   /* a relay that has not followed its coil by now is faulty */
#define REPORT_TICKS (5 * TICKS_PER_MS)

/* docs/interlock.md gives the reasons for these. A stall counts from the last heartbeat before it. */
#define LONG_STALL_TICKS (250 * TICKS_PER_MS)      /* heartbeats that are still overdue by now latch */
#define STEADY_TICKS (100 * TICKS_PER_MS)          /* they must be back for this long before the coil is */
#define SECOND_STALL_TICKS (2000U * TICKS_PER_MS)  /* two stalls within this latch */
#define THIRD_STALL_TICKS (30000U * TICKS_PER_MS)  /* and so do three within this */
#define LONG_AGO UINT16_MAX

enum { MESSAGE_START = 0xA5, REPORT_START = 0x5A };
enum { IDLE = 1, HEARTBEAT = 2, RESET = 3 };
enum { NO_CAUSE, STARTED, WATCHDOG, STOP, TIMEOUT, WELDED, NOT_CLOSING, REPEATED_STALLS };
enum { RUNNING = 1, STOP_LOOP_CLOSED = 2, HOLD_PRESSED = 4, RELAY_RELEASED = 8, RELAY_CLOSED = 16, STALLED = 32 };

static struct __attribute__((packed)) {
    uint8_t start, command;
    uint16_t number;
    uint32_t clock;
    uint16_t crc;
} message;

static struct __attribute__((packed)) {
    uint8_t start, version, cause, flags;
    uint16_t number;
    uint32_t clock;
    uint16_t crc;
} report;

static uint32_t clock;       /* ticks since the start */
static uint32_t heartbeat_at;
static uint16_t number;      /* of the last message that was accepted */
static uint8_t cause;        /* the latched fault */
static bool running;         /* heartbeats have begun, and neither IDLE nor a fault has ended them */
static uint8_t hold_ticks, settled_ticks, disagreeing_ticks, report_ticks, reported_bytes;
static uint8_t unsteady_ticks; /* for how much longer a stall keeps the coil off */
static uint16_t since_stall = LONG_AGO, since_stall_before = LONG_AGO; /* ticks since the last two began */

static bool grounded(uint8_t pin) { return !(PIND & pin); }
static bool coil_on(void) { return PORTB & ENABLE_PIN; }

/* For how many ticks in a row something has been true, up to 255. */
static uint8_t count(uint8_t ticks, bool condition)
{
    if (!condition)
        return 0;
    return ticks < UINT8_MAX ? ticks + 1 : ticks;
}

static uint16_t crc_of(const void *data, uint8_t length)
{
    uint16_t crc = 0xFFFF;
    for (const uint8_t *byte = data; length--; byte++)
        crc = _crc_xmodem_update(crc, *byte);
    return crc;
}

/* The first fault stays, but a welded relay matters more than any, and any matters more than a start. */
static void latch(uint8_t fault)
{
    running = false;
    if (cause == NO_CAUSE || cause == STARTED || fault == WELDED)
        cause = fault;
}

static uint16_t older(uint16_t ticks) { return ticks < LONG_AGO ? ticks + 1 : ticks; }

static void begin_stall(void)
{
    if (since_stall < SECOND_STALL_TICKS + TIMEOUT_TICKS || since_stall_before < THIRD_STALL_TICKS + TIMEOUT_TICKS)
        latch(REPEATED_STALLS);
    since_stall_before = since_stall;
    since_stall = TIMEOUT_TICKS;
}

/* A gap that comes before the host has been steady again belongs to the same stall. */
static void watch_heartbeats(void)
{
    since_stall = older(since_stall);
    since_stall_before = older(since_stall_before);
    if (running && clock - heartbeat_at >= TIMEOUT_TICKS) {
        if (!unsteady_ticks)
            begin_stall();
        if (since_stall >= LONG_STALL_TICKS)
            latch(TIMEOUT);
        unsteady_ticks = STEADY_TICKS;
    } else if (unsteady_ticks) {
        unsteady_ticks--;
    }
}

static void send_report(void)
{
    report.start = REPORT_START;
    report.version = VERSION;
    report.cause = cause;
    report.flags = (running ? RUNNING : 0)
        | (grounded(STOP_PIN) ? STOP_LOOP_CLOSED : 0)
        | (hold_ticks >= DEBOUNCE_TICKS ? HOLD_PRESSED : 0)
        | (grounded(RELAY_PIN) ? RELAY_RELEASED : 0)
        | (settled_ticks >= SETTLE_TICKS ? RELAY_CLOSED : 0)
        | (unsteady_ticks ? STALLED : 0);
    report.number = number;
    report.clock = clock;
    report.crc = crc_of(&report, sizeof report - sizeof report.crc);
    reported_bytes = 0;
    UCSR0B |= _BV(UDRIE0);
}

/* Every half millisecond. Nothing else switches the coil, and nothing else feeds the watchdog. */
ISR(TIMER0_COMPA_vect)
{
    bool released = grounded(RELAY_PIN);
    clock++;
    hold_ticks = count(hold_ticks, grounded(HOLD_PIN));
    disagreeing_ticks = count(disagreeing_ticks, coil_on() == released);

    if (!grounded(STOP_PIN))
        latch(STOP);
    watch_heartbeats();
    if (disagreeing_ticks >= FOLLOW_TICKS) {
        latch(coil_on() ? NOT_CLOSING : WELDED);
        disagreeing_ticks = 0;
    }

    bool allowed = running && !unsteady_ticks && hold_ticks >= DEBOUNCE_TICKS;
    if (!allowed)
        PORTB &= (uint8_t)~ENABLE_PIN;
    else if (released) /* the relay must have shown that it can open before it may close again */
        PORTB |= ENABLE_PIN;
    settled_ticks = count(settled_ticks, coil_on() && !released);

    if (++report_ticks == REPORT_TICKS) {
        report_ticks = 0;
        send_report();
    }
    wdt_reset();
}

static bool message_is_valid(void)
{
    if (message.start != MESSAGE_START)
        return false;
    if (message.crc != crc_of(&message, sizeof message - sizeof message.crc))
        return false;
    if ((int16_t)(message.number - number) <= 0) /* seen before */
        return false;
    if (clock - message.clock >= TIMEOUT_TICKS) /* it answers no recent report, so it was held up or recorded */
        return false;
    return message.command == IDLE || message.command == HEARTBEAT || message.command == RESET;
}

/* The newest bytes are tried as a message after each byte, so noise spoils only the message that it falls in. */
ISR(USART_RX_vect)
{
    uint8_t *bytes = (uint8_t *)&message;
    memmove(bytes, bytes + 1, sizeof message - 1);
    bytes[sizeof message - 1] = UDR0;
    if (!message_is_valid())
        return;

    number = message.number;
    heartbeat_at = clock;
    running = message.command == HEARTBEAT && cause == NO_CAUSE;
    if (message.command != RESET)
        return;
    unsteady_ticks = 0;
    since_stall = since_stall_before = LONG_AGO;
    if (grounded(STOP_PIN) && grounded(RELAY_PIN))
        cause = NO_CAUSE;
}

ISR(USART_UDRE_vect)
{
    UDR0 = ((uint8_t *)&report)[reported_bytes++];
    if (reported_bytes == sizeof report)
        UCSR0B &= (uint8_t)~_BV(UDRIE0);
}

int main(void)
{
    cause = MCUSR & _BV(WDRF) ? WATCHDOG : STARTED; /* latched, so that a restart never resumes stimulation */
    MCUSR = 0;
    wdt_enable(WDTO_15MS);

    DDRB = ENABLE_PIN;
    PORTD = STOP_PIN | HOLD_PIN | RELAY_PIN;

    UCSR0A = _BV(U2X0);
    UBRR0 = 16; /* 115200 baud */
    UCSR0B = _BV(RXEN0) | _BV(TXEN0) | _BV(RXCIE0);

    TCCR0A = _BV(WGM01);
    TCCR0B = _BV(CS01) | _BV(CS00);
    OCR0A = 16000 / 64 / TICKS_PER_MS - 1;
    TIMSK0 = _BV(OCIE0A);

    sleep_enable();
    sei();
    for (;;)
        sleep_cpu();
}
