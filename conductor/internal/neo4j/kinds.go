package neo4j

import (
	"encoding/base64"
	"fmt"
	"math"
	"strconv"
	"strings"
	"time"
	_ "time/tzdata" // named zones must mean the same on every server

	bolt "github.com/neo4j/neo4j-go-driver/v5/neo4j"
	"github.com/tidwall/gjson"

	"graphconductor/internal/base/jsonx"
)

// The kinds of Neo4j value that JSON lacks.
const (
	kindDate          = "date"
	kindTime          = "time"
	kindLocalTime     = "localtime"
	kindDateTime      = "datetime"
	kindLocalDateTime = "localdatetime"
	kindDuration      = "duration"
	kindPoint         = "point"
	kindBytes         = "bytes"
	kindFloat         = "float" // NaN and the infinities
)

const (
	clock = "15:04:05.999999999"
	// offsetZone is the driver's name for a zone that is only an offset.
	offsetZone = "Offset"
)

var timeLayouts = map[string]string{
	kindDate: time.DateOnly, kindTime: clock + "Z07:00", kindLocalTime: clock,
	kindDateTime: time.RFC3339Nano, kindLocalDateTime: time.DateOnly + "T" + clock,
}

// jsonOf writes a property value as JSON, and names its kind if JSON lacks it.
func jsonOf(value any) (raw, kind string) {
	moment := func(t time.Time, kind string) (string, string) { return jsonx.Quote(formatMoment(t, kind)), kind }
	switch v := value.(type) {
	case []any:
		elements := make([]string, len(v))
		for i, element := range v {
			var of string
			if elements[i], of = jsonOf(element); of != "" {
				kind = of
			}
		}
		return jsonx.Array(elements), kind
	case float64:
		return floatJSON(v)
	case []byte:
		return jsonx.Encode(v), kindBytes
	case bolt.Date:
		return moment(v.Time(), kindDate)
	case bolt.Time:
		return moment(v.Time(), kindTime)
	case bolt.LocalTime:
		return moment(v.Time(), kindLocalTime)
	case bolt.LocalDateTime:
		return moment(v.Time(), kindLocalDateTime)
	case time.Time:
		if zone := v.Location().String(); zone != offsetZone {
			return jsonx.Quote(formatMoment(v, kindDateTime) + "[" + zone + "]"), kindDateTime
		}
		return moment(v, kindDateTime)
	case bolt.Duration:
		return jsonx.Quote(v.String()), kindDuration
	case bolt.Point2D:
		return pointJSON(v.SpatialRefId, v.X, v.Y), kindPoint
	case bolt.Point3D:
		return pointJSON(v.SpatialRefId, v.X, v.Y, v.Z), kindPoint
	case nil, bool, int64, string:
		return jsonx.Encode(v), ""
	}
	return jsonx.Quote(fmt.Sprint(value)), ""
}

// formatMoment gives an offset its seconds if it has any, as zones did before 1900.
func formatMoment(t time.Time, kind string) string {
	if _, offset := t.Zone(); offset%60 != 0 && strings.Contains(timeLayouts[kind], "Z") {
		return t.Format(timeLayouts[kind] + ":00")
	}
	return t.Format(timeLayouts[kind])
}

// floatJSON keeps a point in a whole float, so that it comes back as a float.
func floatJSON(float float64) (raw, kind string) {
	if math.IsNaN(float) || math.IsInf(float, 0) {
		return jsonx.Quote(strings.Replace(strings.TrimPrefix(fmt.Sprint(float), "+"), "Inf", "Infinity", 1)), kindFloat
	}
	if raw = jsonx.Encode(float); !strings.ContainsAny(raw, ".e") {
		raw += ".0"
	}
	return raw, ""
}

func pointJSON(srid uint32, coordinates ...float64) string {
	text := fmt.Sprintf(`{"srid":%d`, srid)
	for i, coordinate := range coordinates {
		raw, _ := floatJSON(coordinate)
		text += fmt.Sprintf(`,"%c":%s`, "xyz"[i], raw)
	}
	return text + "}"
}

// parseKind is the reverse of jsonOf for one value. It takes only what jsonOf would write again,
// so nothing is rounded or dropped.
func parseKind(kind, raw string) (any, bool) {
	var value any
	switch text := jsonx.Unquote(raw); kind {
	case kindFloat:
		value, _ = strconv.ParseFloat(strings.Trim(raw, `"`), 64)
	case kindBytes:
		value, _ = base64.StdEncoding.DecodeString(text)
	case kindDuration:
		value = parseDuration(text)
	case kindPoint:
		value = parsePoint(gjson.Parse(raw))
	default:
		value = parseMoment(kind, text)
	}
	again, _ := jsonOf(value)
	return value, value != nil && jsonx.Equal(again, raw)
}

func parseMoment(kind, text string) any {
	text, zone, named := strings.Cut(strings.TrimSuffix(text, "]"), "[")
	t, err := time.Parse(timeLayouts[kind], text)
	if err != nil {
		t, err = time.Parse(timeLayouts[kind]+":00", text)
	}
	_, offset := t.Zone()
	if err != nil || max(offset, -offset) > 18*60*60 {
		return nil
	}
	t = t.In(time.FixedZone(offsetZone, offset))
	switch kind {
	case kindDate:
		return bolt.Date(t)
	case kindTime:
		return bolt.Time(t)
	case kindLocalTime:
		return bolt.LocalTime(t)
	case kindLocalDateTime:
		return bolt.LocalDateTime(t)
	case kindDateTime:
		if !named {
			return t
		}
		if location, err := time.LoadLocation(zone); err == nil && zone != "Local" {
			return t.In(location)
		}
	}
	return nil
}

func parseDuration(text string) any {
	var d bolt.Duration
	calendar, seconds, _ := strings.Cut(strings.TrimSuffix(text, "S"), "T")
	whole, fraction, _ := strings.Cut(seconds, ".")
	if _, err := fmt.Sscanf(calendar+" "+whole+" "+(fraction + "000000000")[:9], "P%dM%dD %d %d", &d.Months, &d.Days, &d.Seconds, &d.Nanos); err != nil {
		return nil
	}
	if strings.HasPrefix(whole, "-") && d.Nanos > 0 {
		d.Seconds, d.Nanos = d.Seconds-1, int(time.Second)-d.Nanos
	}
	return d
}

func parsePoint(point gjson.Result) any {
	const cartesian, cartesian3D, wgs84, wgs843D = 7203, 9157, 4326, 4979
	x, y, z, srid := point.Get("x").Num, point.Get("y").Num, point.Get("z").Num, point.Get("srid").Uint()
	onEarth := math.Abs(x) <= 180 && math.Abs(y) <= 90
	switch {
	case srid == cartesian, srid == wgs84 && onEarth:
		return bolt.Point2D{X: x, Y: y, SpatialRefId: uint32(srid)}
	case srid == cartesian3D, srid == wgs843D && onEarth:
		return bolt.Point3D{X: x, Y: y, Z: z, SpatialRefId: uint32(srid)}
	}
	return nil
}
