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

// The special types are the Neo4j value types that JSON lacks. Adoption stores such a value in the graph as
// text, or a point as an object, and records its type in Origin so that the value can be restored in Neo4j.
const (
	typeDate          = "date"
	typeTime          = "time"
	typeLocalTime     = "localtime"
	typeDateTime      = "datetime"
	typeLocalDateTime = "localdatetime"
	typeDuration      = "duration"
	typePoint         = "point"
	typeBytes         = "bytes"
	typeFloat         = "float" // NaN and the infinities
)

const (
	clockLayout = "15:04:05.999999999"
	// offsetZone is the driver's name for a time zone that is only a UTC offset.
	offsetZone = "Offset"
)

var timeLayouts = map[string]string{
	typeDate: time.DateOnly, typeTime: clockLayout + "Z07:00", typeLocalTime: clockLayout,
	typeDateTime: time.RFC3339Nano, typeLocalDateTime: time.DateOnly + "T" + clockLayout,
}

// toJSON encodes a Neo4j property value as JSON. If the value has a special type, it also returns that type's name.
func toJSON(value any) (raw, specialType string) {
	temporal := func(t time.Time, specialType string) (string, string) {
		return jsonx.Quote(formatTemporal(t, specialType)), specialType
	}
	switch v := value.(type) {
	case []any:
		elements := make([]string, len(v))
		for i, element := range v {
			encoded, elementType := toJSON(element)
			elements[i] = encoded
			if elementType != "" {
				specialType = elementType
			}
		}
		return jsonx.Array(elements), specialType
	case float64:
		return floatJSON(v)
	case []byte:
		return jsonx.Encode(v), typeBytes
	case bolt.Date:
		return temporal(v.Time(), typeDate)
	case bolt.Time:
		return temporal(v.Time(), typeTime)
	case bolt.LocalTime:
		return temporal(v.Time(), typeLocalTime)
	case bolt.LocalDateTime:
		return temporal(v.Time(), typeLocalDateTime)
	case time.Time:
		if zone := v.Location().String(); zone != offsetZone {
			return jsonx.Quote(formatTemporal(v, typeDateTime) + "[" + zone + "]"), typeDateTime
		}
		return temporal(v, typeDateTime)
	case bolt.Duration:
		return jsonx.Quote(v.String()), typeDuration
	case bolt.Point2D:
		return pointJSON(v.SpatialRefId, v.X, v.Y), typePoint
	case bolt.Point3D:
		return pointJSON(v.SpatialRefId, v.X, v.Y, v.Z), typePoint
	case nil, bool, int64, string:
		return jsonx.Encode(v), ""
	}
	return jsonx.Quote(fmt.Sprint(value)), ""
}

// formatTemporal formats a date or time. It includes the seconds of a UTC offset if there are any, as in some
// zones before 1900.
func formatTemporal(t time.Time, specialType string) string {
	if _, offset := t.Zone(); offset%60 != 0 && strings.Contains(timeLayouts[specialType], "Z") {
		return t.Format(timeLayouts[specialType] + ":00")
	}
	return t.Format(timeLayouts[specialType])
}

// floatJSON encodes a float. A whole number keeps a decimal point, so that it is read back as a float.
func floatJSON(float float64) (raw, specialType string) {
	if math.IsNaN(float) || math.IsInf(float, 0) {
		name := strings.Replace(strings.TrimPrefix(fmt.Sprint(float), "+"), "Inf", "Infinity", 1)
		return jsonx.Quote(name), typeFloat
	}
	raw = jsonx.Encode(float)
	if !strings.ContainsAny(raw, ".e") {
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

// parseSpecial is the inverse of toJSON for one value of a special type. It accepts the value only if toJSON
// would reproduce it, so nothing is rounded or dropped.
func parseSpecial(specialType, raw string) (any, bool) {
	var value any
	switch text := jsonx.Unquote(raw); specialType {
	case typeFloat:
		value, _ = strconv.ParseFloat(strings.Trim(raw, `"`), 64)
	case typeBytes:
		value, _ = base64.StdEncoding.DecodeString(text)
	case typeDuration:
		value = parseDuration(text)
	case typePoint:
		value = parsePoint(gjson.Parse(raw))
	default:
		value = parseTemporal(specialType, text)
	}
	roundTrip, _ := toJSON(value)
	return value, value != nil && jsonx.Equal(roundTrip, raw)
}

// parseTemporal parses a date or time of a special type. It returns nil if the text is not one that Neo4j can store.
func parseTemporal(specialType, text string) any {
	text, zone, named := strings.Cut(strings.TrimSuffix(text, "]"), "[")
	t, err := time.Parse(timeLayouts[specialType], text)
	if err != nil {
		t, err = time.Parse(timeLayouts[specialType]+":00", text)
	}
	_, offset := t.Zone()
	if err != nil || max(offset, -offset) > 18*60*60 {
		return nil
	}
	t = t.In(time.FixedZone(offsetZone, offset))
	switch specialType {
	case typeDate:
		return bolt.Date(t)
	case typeTime:
		return bolt.Time(t)
	case typeLocalTime:
		return bolt.LocalTime(t)
	case typeLocalDateTime:
		return bolt.LocalDateTime(t)
	case typeDateTime:
		if !named {
			return t
		}
		if location, err := time.LoadLocation(zone); err == nil && zone != "Local" {
			return t.In(location)
		}
	}
	return nil
}

// parseDuration parses the driver's format, such as P1M2DT3.5S. It returns nil for other text.
func parseDuration(text string) any {
	var d bolt.Duration
	calendar, seconds, _ := strings.Cut(strings.TrimSuffix(text, "S"), "T")
	whole, fraction, _ := strings.Cut(seconds, ".")
	nanos := (fraction + "000000000")[:9]
	_, err := fmt.Sscanf(calendar+" "+whole+" "+nanos, "P%dM%dD %d %d", &d.Months, &d.Days, &d.Seconds, &d.Nanos)
	if err != nil {
		return nil
	}
	if strings.HasPrefix(whole, "-") && d.Nanos > 0 {
		d.Seconds, d.Nanos = d.Seconds-1, int(time.Second)-d.Nanos
	}
	return d
}

// parsePoint returns nil unless the point is valid in one of the four coordinate systems that Neo4j has.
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
